# What `snakemake --cores N` runs. As it stands, that is the paper. README.md here has every key.
extends: paper
seed: 1

# To check a model of your own, remove `extends` and name it. Paths are relative to this file.
# experiments:
#   my_model:
#     simulator: ../simulate.stan
#     model: ../model.stan
#     data: ../data.json
