# The workflow is in workflow/Snakefile. As a module, this one leaves the run to its parent.
is_guest = True


include: "workflow/Snakefile"


# Snakemake forgets the default target of a file that is included.
rule default:
    default_target: True
    input:
        rules.all.input,
