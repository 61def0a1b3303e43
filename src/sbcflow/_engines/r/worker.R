# Runs one function of a user's file as often as it is asked to. wire.py describes the messages.
local(envir = new.env(parent = baseenv()), {
  input <- file(Sys.getenv("SBCFLOW_REQUESTS"), "rb", raw = TRUE)
  output <- file(Sys.getenv("SBCFLOW_REPLIES"), "wb", raw = TRUE)
  types <- c("NULL", "logical", "integer", "double", "character", "list")
  noted <- new.env()

  whole <- function(n = 1L) readBin(input, "integer", n, size = 4L, endian = "little")
  bytes <- function(x) writeBin(x, raw(), endian = "little")

  read_text <- function(index) {
    size <- whole()
    text <- if (size < 0L) NA_character_ else rawToChar(readBin(input, "raw", size))
    Encoding(text) <- "UTF-8"
    text
  }

  read_value <- function(index) {
    head <- whole(2L)
    if (length(head) < 2L) quit(save = "no")
    x <- switch(types[head[1L] + 1L],
      logical = as.logical(whole(head[2L])),
      integer = whole(head[2L]),
      double = readBin(input, "double", head[2L], size = 8L, endian = "little"),
      character = vapply(seq_len(head[2L]), read_text, ""),
      list = lapply(seq_len(head[2L]), read_value)
    )
    own <- list()
    for (index in seq_len(whole())) {
      name <- read_value()
      own[name] <- list(read_value())
    }
    if (!is.null(own[["storage.mode"]])) storage.mode(x) <- own[["storage.mode"]]
    own[["storage.mode"]] <- NULL
    if (length(own)) attributes(x) <- own
    x
  }

  text_bytes <- function(text) {
    if (is.na(text)) return(bytes(-1L))
    content <- charToRaw(enc2utf8(text))
    c(bytes(length(content)), content)
  }

  value_bytes <- function(x) {
    if (!typeof(x) %in% types || isS4(x)) {
      stop("it returned a ", class(x)[1L], ", which cannot be handed to another process. ",
           "Use numbers, text, arrays and data frames, or lists of them.", call. = FALSE)
    }
    own <- attributes(x)
    own <- own[vapply(own, function(each) typeof(each) %in% types && !isS4(each), NA)]
    attributes(x) <- NULL
    elements <- switch(typeof(x),
      logical = , integer = bytes(as.integer(x)),
      double = bytes(x),
      character = unlist(lapply(x, text_bytes)),
      list = unlist(lapply(x, value_bytes))
    )
    pairs <- lapply(names(own), function(name) c(value_bytes(name), value_bytes(own[[name]])))
    head <- bytes(c(match(typeof(x), types) - 1L, length(x)))
    c(head, elements, bytes(length(own)), unlist(pairs))
  }

  # Data that note each name which is asked for in vain, and that match no name partly.
  element <- function(x, name, ...) {
    if (is.character(name)) noted$wanted <- c(noted$wanted, setdiff(name, names(x)))
    value <- .subset2(x, name, ...)
    if (inherits(value, "sbcflow_incomplete")) stop(unclass(value), call. = FALSE)
    value
  }
  registerS3method("$", "sbcflow_data", element)
  registerS3method("[[", "sbcflow_data", element)
  registerS3method("[", "sbcflow_data", function(x, names) {
    if (is.character(names)) noted$wanted <- c(noted$wanted, setdiff(names, names(x)))
    unclass(x)[names]
  })
  # A formula asks for this of any list that has a class.
  registerS3method("as.data.frame", "sbcflow_data", function(x, ...) {
    tryCatch(as.data.frame(unclass(x), ...), error = function(error) unclass(x))
  })

  columns <- function(x) {
    if (is.null(colnames(x))) stop("it returned a matrix without column names", call. = FALSE)
    structure(lapply(seq_len(ncol(x)), function(j) as.vector(x[, j])), names = colnames(x))
  }

  # Either plain `values` with the draws first, or `chains` as (chains, draws, ...).
  draws_of <- function(x) {
    if (inherits(x, "draws")) x <- posterior::as_draws_array(x)
    if (inherits(x, "draws")) {
      cells <- aperm(unclass(x), c(2L, 1L, 3L))
      each <- lapply(seq_len(dim(x)[3L]), function(j) array(cells[, , j], dim(cells)[1:2]))
      list(chains = structure(each, names = dimnames(x)[[3L]]))
    } else if (inherits(x, "mcmc.list")) {
      each <- lapply(unclass(x), function(chain) columns(as.matrix(chain)))
      list(chains = do.call(Map, c(list(rbind), unname(each))))
    } else if (is.list(x) && length(x) && all(vapply(x, inherits, NA, "mcarray"))) {
      list(chains = lapply(x, function(a) {
        n <- length(dim(a))
        aperm(array(a, unname(dim(a))), c(n, n - 1L, seq_len(n - 2L)))
      }))
    } else if (is.matrix(x)) {
      list(values = columns(x))
    } else {
      list(values = if (is.list(x)) as.list(x) else x)
    }
  }

  load_function <- function(request) {
    options(warn = 1L)
    note <- function(paths) {
      if (is.character(paths)) noted$opened <- c(noted$opened, normalizePath(paths, mustWork = FALSE))
    }
    watch <- function(name, code) suppressMessages(trace(name, code, print = FALSE, where = baseenv()))
    for (name in c("file", "gzfile", "bzfile", "xzfile")) {
      watch(name, bquote(if (!grepl("[wa]", open)) .(note)(description)))
    }
    for (name in c("list.files", "dir")) watch(name, bquote(.(note)(path)))
    watch("Sys.glob", bquote(.(note)(dirname(paths))))
    source(request$file, encoding = if (l10n_info()[["UTF-8"]]) "UTF-8" else "unknown")
    defined <- Filter(function(name) is.function(get(name, globalenv())), ls(globalenv()))
    if (request$name %in% defined) noted$user <- get(request$name, globalenv())
    formal <- if (!is.null(noted$user)) formals(noted$user)
    is_empty <- vapply(names(formal), function(name) identical(formal[[name]], quote(expr = )), NA)
    list(defined = defined, arguments = names(formal), required = names(formal)[is_empty])
  }

  # The rows are on the first axis of each of the `params`, and so they are in the result.
  at_each_row <- function(run, arguments) {
    sizes <- lapply(arguments$params, function(a) dim(a)[-1L])
    tables <- lapply(arguments$params, function(a) matrix(a, NROW(a)))
    row_of <- function(table, size, i) if (length(size) > 1L) array(table[i, ], size) else table[i, ]
    values <- lapply(seq_len(nrow(tables[[1L]])), function(i) {
      arguments$params <- Map(row_of, tables, sizes, i)
      run(arguments)
    })
    is_number <- vapply(values, function(x) is.numeric(x) || is.logical(x), NA)
    if (!all(is_number) || any(lengths(values) != length(values[[1L]]))) {
      stop("it must return a number, or an array of the same shape for every draw", call. = FALSE)
    }
    first <- values[[1L]]
    shape <- if (is.null(dim(first))) length(first) else dim(first)
    if (length(first) == 1L) shape <- NULL
    array(do.call(rbind, lapply(values, as.double)), c(length(values), shape))
  }

  call_function <- function(request) {
    arguments <- request$arguments
    if (request$guarded) class(arguments$data) <- c("sbcflow_data", "list")
    # By name, so that an error's call does not spell out the data.
    call <- as.call(c(quote(user), sapply(names(arguments), as.name, simplify = FALSE)))
    set.seed(request$seed)
    run <- function(given) eval(call, c(given, user = noted$user), globalenv())
    if (request$for_each) return(list(values = at_each_row(run, arguments)))
    result <- run(arguments)
    if (request$is_fit) draws_of(result) else list(values = result)
  }

  failure <- function(error) {
    place <- if (!is.null(conditionCall(error))) deparse(conditionCall(error), nlines = 1L)
    is_ours <- length(place) && grepl("^(user|source|eval)\\(", place)
    value_bytes(list(error = paste(c(conditionMessage(error), if (!is_ours) place), collapse = "\n  in ")))
  }

  folder <- getwd()
  repeat {
    request <- read_value()
    noted$wanted <- noted$opened <- character()
    act <- if (is.null(noted$user)) load_function else call_function
    reply <- tryCatch(value_bytes(act(request)), error = failure)
    # Wherever loading the file has left it.
    if (identical(act, load_function)) folder <- getwd() else setwd(folder)
    writeBin(c(reply, value_bytes(noted$wanted), value_bytes(unique(noted$opened))), output)
    flush(output)
    flush(stdout())
  }
})
