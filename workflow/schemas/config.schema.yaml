# Two keywords are sbcflow's own. `path` marks text that names a `file`, a `folder` or `any`;
# `keys: experiments` marks a section whose keys are the names of experiments.
$schema: https://json-schema.org/draft/2020-12/schema
description: An sbcflow config. Paths are relative to the file that states them.
type: object
additionalProperties: false
properties:
  extends:
    description: A config that this one overrides key by key; `paper` is the shipped one.
    type: string
  reproduces:
    description: Whose results the experiments `expect`, as in "agrees with the paper".
    type: string
  container:
    description: Under `--sdm conda apptainer`, the image that was built from `--containerize`.
    anyOf:
      - {title: an address such as docker://..., type: string, pattern: '^[a-z]+://\S+$'}
      - {title: an image file whose path has no spaces, type: string, pattern: '^\S+$', path: any}
  citation:
    description: The publication that the experiments follow, to which the report links.
    type: object
    additionalProperties: false
    required: [text, url]
    properties:
      text: {description: Its authors and title., type: string}
      url: {description: Its address., title: an http or https address, type: string, pattern: '^https?://'}
  seed:
    description: The source of every random number.
    type: integer
    minimum: 0
    default: 1
  results:
    description: The results folder.
    type: string
    minLength: 1
    path: any
    default: results
  engines:
    description: The engine of each family of algorithms.
    type: object
    additionalProperties: false
    default: {}
    properties:
      stan: {description: The Stan engine., enum: [embedded, cmdstan], default: embedded}
      inla: {description: The INLA engine., enum: [embedded, r-inla], default: embedded}
  level:
    description: The chance that a correct experiment fails, over all its quantities and tests.
    type: number
    minimum: 0.000001
    maximum: 0.5
    default: 0.01
  replications: {$ref: "#/$defs/replications", default: 1000}
  draws: {$ref: "#/$defs/draws", default: 127}
  batch_size: {$ref: "#/$defs/batch_size", default: auto}
  timeout: {$ref: "#/$defs/timeout", default: auto}
  budget: {$ref: "#/$defs/budget"}
  max_unfitted: {$ref: "#/$defs/max_unfitted", default: 0.05}
  stop_early: {$ref: "#/$defs/stop_early", default: false}
  design: {$ref: "#/$defs/design", default: synthetic}
  plots:
    description: Settings of the figures and the report.
    type: object
    additionalProperties: false
    default: {}
    properties:
      bins:
        description: Bins per histogram; `auto` aims at 20 ranks in each.
        anyOf: [{enum: [auto]}, {type: integer, minimum: 1}]
        default: auto
      coverage:
        description: The probability inside each band.
        type: number
        minimum: 0.5
        maximum: 0.9999
        default: 0.99
      dpi: {description: Resolution of PNGs., type: integer, minimum: 50, maximum: 1200, default: 200}
  experiments:
    description: Experiments by name; each name becomes a folder.
    type: object
    minProperties: 1
    additionalProperties: {$ref: "#/$defs/experiment"}
  figures:
    description: Figures by name, written to the `paper` folder.
    type: object
    default: {}
    additionalProperties: {$ref: "#/$defs/figure"}
  earlier_methods:
    description: The experiments that the `earlier_methods` target checks, by name.
    keys: experiments
    type: object
    default: {}
    additionalProperties:
      type: object
      additionalProperties: false
      required: [observe]
      properties:
        observe:
          description: "`observe(rng, params, data)`, which draws data given parameters."
          $ref: "#/$defs/function"
        iterations:
          description: The length of Geweke's chain.
          type: integer
          minimum: 100
          maximum: 10000000
          default: 5000
required: [experiments]

$defs:
  function:
    title: a Python function, written file.py:function
    type: string
    pattern: '\.py:[^\W\d]\w*$'
    path: file
  r_function:
    title: an R function, written file.R:function
    type: string
    pattern: '\.[Rr]:[\w.]+$'
    path: file
  names:
    type: array
    minItems: 1
    uniqueItems: true
    items: {type: string}
  flags:
    type: object
    propertyNames: {title: a name such as O1 or STAN_THREADS, pattern: '^[A-Za-z][\w-]*$'}
    additionalProperties: {type: [boolean, integer, string]}
  replications:
    description: N, the number of simulated data sets.
    type: integer
    minimum: 1
    maximum: 10000000
  draws:
    description: L, the number of posterior draws that each truth is ranked among.
    type: integer
    minimum: 1
    maximum: 10000
  batch_size:
    description: Replications per job; `auto` divides them among the cores, or on a cluster by their time.
    anyOf: [{enum: [auto]}, {type: integer, minimum: 1}]
  timeout:
    description: Seconds that one replication may take, reruns included; `auto` adapts to the first fit.
    anyOf: [{enum: [auto]}, {type: number, exclusiveMinimum: 0, maximum: 10000000}]
  budget:
    description: The wall time after which the fits that are done are judged.
    title: a time with its unit, such as 90s, 30m or 2h
    type: string
    pattern: '^(?=.*[1-9])\d{1,7}(\.\d+)?[smh]$'
  max_unfitted:
    description: The share of data sets that may go unfitted before a pass is inconclusive.
    type: number
    minimum: 0
    maximum: 1
  stop_early: {description: Whether to stop once a failure is sure., type: boolean}
  design:
    description: The survey for `inla`; `synthetic`, a folder of CSV files or an RData file.
    anyOf: [{enum: [synthetic]}, {type: string, path: any}]
  target:
    description: The Snakemake target that builds it.
    enum: [all, audit]
    default: all

  experiment:
    type: object
    additionalProperties: false
    properties:
      description: {description: A line for the report., type: string, default: ""}
      expect: {description: The verdict that its author expects., enum: [pass, fail, null]}
      expect_at:
        description: The N that `expect` is for; a pass at a smaller one contradicts nothing.
        $ref: "#/$defs/replications"
      simulator:
        description: Draws parameters and data; a Stan file, a function or stored simulations. By default it is derived.
        type: string
        path: file
      truths:
        description: Where true values come from; by default `posterior` if no simulator is named
          and the data hold the outcomes.
        enum: [prior, posterior]
      observe:
        description: For posterior SBC, draws data given parameters; a Stan file or a function.
        type: string
        path: file
      first_fit:
        description: For posterior SBC, a fit to the real data to take the truths from; CmdStan's CSV files or a NetCDF file.
        anyOf:
          - {type: string, path: file}
          - {type: array, minItems: 1, uniqueItems: true, items: {type: string, path: file}}
      model:
        description: A Stan file or its executable; or for PyMC, Bambi and NumPyro, file.py:function.
        type: string
        path: file
      data:
        description: Fixed inputs; a data file, a mapping, or a list of those.
        anyOf:
          - {type: string, path: file}
          - {type: object}
          - {type: array, items: {type: [string, object], path: file}}
        default: []
      algorithm:
        description: What fits the model.
        anyOf:
          - enum: [nuts, advi, advi_fullrank, pathfinder, laplace, inla, nutpie, pymc, svi]
          - $ref: "#/$defs/function"
          - $ref: "#/$defs/r_function"
          # Refused later, once it is known which algorithms the model's engine has.
          - {title: the name of an algorithm, type: string, pattern: '^[\w-]+$'}
        default: nuts
      sampler:
        description: "`sample(target, draws, rng)`, which fits the model from its log density."
        $ref: "#/$defs/function"
      guide:
        description: For NumPyro's `svi`, a guide with the model's arguments, or the class of an automatic one.
        $ref: "#/$defs/function"
      engine: {description: Overrides `engines`., enum: [embedded, cmdstan, r-inla, pymc, bambi, numpyro]}
      options: {description: Options of the algorithm., type: object, default: {}}
      compile:
        description: How the Stan programs are built; all but `include_paths` are for CmdStan.
        type: object
        additionalProperties: false
        default: {}
        properties:
          include_paths:
            description: Each entry is a folder in which to look for included files.
            type: array
            items: {type: string, path: folder, description: Name a folder of included files.}
          stanc_options: {description: Flags of stanc., $ref: "#/$defs/flags"}
          cpp_options: {description: Variables of CmdStan's makefile., $ref: "#/$defs/flags"}
          user_header: {description: C++ that defines declared functions., type: string, path: file}
      thin:
        description: "`auto` is Algorithm 2, `none` is Algorithm 1, and k keeps every kth draw."
        anyOf: [{enum: [auto, none]}, {type: integer, minimum: 1, maximum: 100000}]
        default: auto
      max_thin:
        description: Algorithm 2 reruns with at most this many times L draws.
        type: integer
        minimum: 1
        maximum: 100000
        default: 100
      quantities:
        description: Variables or elements to rank; by default all that simulator and fit share.
        $ref: "#/$defs/names"
      derived:
        description: More quantities by name, each a function `f(params, data)`.
        type: object
        additionalProperties:
          anyOf: [{$ref: "#/$defs/function"}, {$ref: "#/$defs/r_function"}]
        default: {}
      filter:
        description: "`keep(data)`; a data set for which it is false is drawn again."
        anyOf: [{$ref: "#/$defs/function"}, {$ref: "#/$defs/r_function"}]
      observed:
        description: The simulated names that are data; by default those that the fit reads.
        $ref: "#/$defs/names"
      depends_on:
        description: Other files or folders that the functions read; editing one reruns them.
        type: array
        items: {type: string, path: any}
        default: []
      conda:
        description: Under `--sdm conda`, an environment file to simulate and fit in.
        type: string
        path: file
      checks:
        description: Checks that see what the ranks of single parameters cannot.
        type: object
        additionalProperties: false
        default: {}
        properties:
          agreement: {description: The model against its simulator., type: boolean, default: true}
          data: {description: Tests of the ranks and the draws against the data., type: boolean, default: true}
          log_density: {description: The model's log density., type: boolean, default: true}
          dependence: {description: Dependence between quantities., type: boolean, default: true}
          step: {description: All draws of the first fits against the model's log density., type: boolean, default: true}
          twin: {description: A second chain of NUTS that starts at the true values., type: boolean, default: true}
          density_ratio: {description: The rank of log p minus log q for an approximation., type: boolean, default: true}
          training:
            description: Separate simulations that the prediction is trained on.
            type: integer
            minimum: 50
            maximum: 10000
            default: 500
      resources:
        description: What a job asks of the scheduler at its first attempt.
        type: object
        additionalProperties: false
        default: {}
        properties:
          threads: {description: Threads of a fit job., type: integer, minimum: 1, default: 1}
          mem_mb: {description: Memory in MB; estimated unless it is given., type: integer, minimum: 100}
          runtime: {description: Minutes; estimated unless they are given., type: integer, minimum: 1}
      replications: {$ref: "#/$defs/replications"}
      draws: {$ref: "#/$defs/draws"}
      batch_size: {$ref: "#/$defs/batch_size"}
      timeout: {$ref: "#/$defs/timeout"}
      budget: {$ref: "#/$defs/budget"}
      max_unfitted: {$ref: "#/$defs/max_unfitted"}
      stop_early: {$ref: "#/$defs/stop_early"}
      fit: {description: False runs only the agreement check., type: boolean, default: true}
      design: {$ref: "#/$defs/design"}
      target: {$ref: "#/$defs/target"}

  figure:
    type: object
    additionalProperties: false
    required: [panels]
    properties:
      title: {description: What the report calls it; by default its name., type: string}
      claim: {description: What it should show; the report adds what was measured., type: string}
      rows: {description: A label for each row of panels., $ref: "#/$defs/names"}
      caption: {description: Text under the figure in the report., type: string, default: ""}
      target: {$ref: "#/$defs/target"}
      panels:
        description: The plots, left to right, three to a row.
        type: array
        minItems: 1
        maxItems: 12
        items:
          type: object
          additionalProperties: false
          required: [experiment]
          properties:
            plot:
              description: What to draw.
              enum: [histogram, ecdf, ecdf_difference, quantiles, equal_width_quantiles, prior_posterior, map]
              default: histogram
            experiment: {description: Whose results to draw., type: string}
            quantity:
              description: The quantity, or for quantiles a list of them to pool.
              anyOf: [{type: string}, {$ref: "#/$defs/names"}]
            title: {description: Replaces the quantity's name above the plot., type: string}
            bins:
              description: Bins of this histogram; `each` gives every rank its own.
              anyOf: [{enum: [each]}, {type: integer, minimum: 1, maximum: 100000}]
            shape:
              description: The shape that the claim is about, or a list of which any will do.
              anyOf: [{$ref: "#/$defs/shape"}, {type: array, items: {$ref: "#/$defs/shape"}}]

  shape: {enum: [uniform, too_narrow, too_wide, biased_high, biased_low, end_spikes, other]}

  # Options by algorithm. Stan's have cmdstanpy's names and defaults, but for one chain.
  positive: {type: number, exclusiveMinimum: 0}
  count: {type: integer, minimum: 1, maximum: 100000000}
  chains: {description: Chains per fit., type: integer, minimum: 1, maximum: 1000, default: 1}
  iter_sampling:
    description: Draws per chain before thinning; by default what `thin` needs.
    $ref: "#/$defs/count"
  inits:
    description: The radius of the random start, initial values, or those of each chain.
    anyOf:
      - {type: number, minimum: 0}
      - {$ref: "#/$defs/values"}
      - {$ref: "#/$defs/values_file"}
      - type: array
        minItems: 1
        items: {anyOf: [{$ref: "#/$defs/values"}, {$ref: "#/$defs/values_file"}]}
    default: 2
  values: {type: object}
  values_file: {title: a data file, type: string, pattern: '\.[A-Za-z]\w*$', path: file}
  fixed_seed:
    description: One seed for every fit, which ties their errors together; for audits only.
    type: integer
    minimum: 0
    maximum: 4294967295
  nuts:
    type: object
    additionalProperties: false
    properties:
      chains: {$ref: "#/$defs/chains"}
      parallel_chains: {description: Chains to ask threads for., type: integer, minimum: 1}
      threads_per_chain: {description: For reduce_sum and map_rect., type: integer, minimum: 1, maximum: 1024}
      iter_warmup: {type: integer, minimum: 0, maximum: 100000000, default: 1000}
      iter_sampling: {$ref: "#/$defs/iter_sampling"}
      adapt_delta: {type: number, exclusiveMinimum: 0, exclusiveMaximum: 1, default: 0.8}
      adapt_engaged: {type: boolean, default: true}
      max_treedepth: {type: integer, minimum: 1, maximum: 30, default: 10}
      metric: {enum: [diag_e, dense_e, unit_e], default: diag_e}
      step_size: {$ref: "#/$defs/positive", default: 1}
      inits: {$ref: "#/$defs/inits"}
      seed: {$ref: "#/$defs/fixed_seed"}
  advi: &advi
    type: object
    additionalProperties: false
    properties:
      iter: {$ref: "#/$defs/count", default: 10000}
      grad_samples: {$ref: "#/$defs/count", default: 1}
      elbo_samples: {$ref: "#/$defs/count", default: 100}
      eta: {$ref: "#/$defs/positive", default: 1}
      adapt_engaged: {type: boolean, default: true}
      adapt_iter: {$ref: "#/$defs/count", default: 50}
      tol_rel_obj: {$ref: "#/$defs/positive", default: 0.01}
      eval_elbo: {$ref: "#/$defs/count", default: 100}
      inits: {$ref: "#/$defs/inits"}
      seed: {$ref: "#/$defs/fixed_seed"}
  advi_fullrank: *advi
  pathfinder:
    type: object
    additionalProperties: false
    properties:
      max_lbfgs_iters: {$ref: "#/$defs/count", default: 1000}
      num_elbo_draws: {$ref: "#/$defs/count", default: 25}
      history_size: {$ref: "#/$defs/count", default: 5}
      init_alpha: {$ref: "#/$defs/positive", default: 0.001}
      tol_obj: {$ref: "#/$defs/positive", default: 1.0e-12}
      tol_rel_obj: {$ref: "#/$defs/positive", default: 10000}
      tol_grad: {$ref: "#/$defs/positive", default: 1.0e-8}
      tol_rel_grad: {$ref: "#/$defs/positive", default: 10000000}
      tol_param: {$ref: "#/$defs/positive", default: 1.0e-8}
      inits: {$ref: "#/$defs/inits"}
      seed: {$ref: "#/$defs/fixed_seed"}
  laplace:
    type: object
    additionalProperties: false
    properties:
      iter: {description: Iterations of the search for the mode., $ref: "#/$defs/count", default: 2000}
      inits: {$ref: "#/$defs/inits"}
      seed: {$ref: "#/$defs/fixed_seed"}
  inla:
    type: object
    additionalProperties: false
    properties:
      mode: {description: R-INLA's mode of operation., enum: [compact, classic]}
      households:
        description: How the embedded engine integrates out household effects.
        enum: [laplace, quadrature]
      priors: {description: Priors that the fit uses in place of the simulator's., type: object}
  nutpie:
    type: object
    additionalProperties: false
    properties: &library
      chains: {$ref: "#/$defs/chains"}
      iter_warmup: {$ref: "#/$defs/count", default: 1000}
      iter_sampling: {$ref: "#/$defs/iter_sampling"}
      adapt_delta: {type: number, exclusiveMinimum: 0, exclusiveMaximum: 1, default: 0.8}
      max_treedepth: {type: integer, minimum: 1, maximum: 30, default: 10}
      inits: &library_inits
        description: Initial values.
        anyOf: [{$ref: "#/$defs/values"}, {$ref: "#/$defs/values_file"}]
  pymc:
    type: object
    additionalProperties: false
    properties:
      <<: *library
      step:
        description: The step method of all continuous parameters, or that of each by name.
        anyOf: [{type: string}, {type: object, additionalProperties: {type: string}}]
  numpyro:
    type: object
    additionalProperties: false
    properties:
      <<: *library
      metric: {enum: [diag_e, dense_e], default: diag_e}
  pymc_advi:
    type: object
    additionalProperties: false
    properties:
      iter: {$ref: "#/$defs/count", default: 10000}
      optimizer: {enum: [adagrad_window, adam, adamax, adagrad, rmsprop, sgd], default: adagrad_window}
      learning_rate: {$ref: "#/$defs/positive", default: 0.001}
      inits: *library_inits
  svi:
    type: object
    additionalProperties: false
    properties:
      iter: {$ref: "#/$defs/count", default: 10000}
      learning_rate: {description: Adam's at the first iteration., $ref: "#/$defs/positive", default: 0.05}
      final_learning_rate: {$ref: "#/$defs/positive", default: 0.0002}
      particles: {description: Draws for each gradient., $ref: "#/$defs/count", default: 1}
      inits: *library_inits
  numpyro_laplace:
    type: object
    additionalProperties: false
    properties:
      inits: *library_inits
  python:
    description: Any other option reaches the function as a keyword argument.
    type: object
    properties:
      chains: {$ref: "#/$defs/chains"}
      iter_sampling: {$ref: "#/$defs/iter_sampling"}
