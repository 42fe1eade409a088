# Time one R peer on one row. It reads and reports as worker.py does.
# Usage: Rscript worker.R SOLVER FAMILY ALPHA CLASSES FOLDER REPEATS BUDGET

arguments <- commandArgs(trailingOnly = TRUE)
solver <- arguments[1]
family <- arguments[2]
alpha <- as.numeric(arguments[3])
classes <- arguments[4]
folder <- arguments[5]

tell <- function(key, value) {
  cat("@", key, " ", format(value, digits = 10), "\n", sep = "")
  flush(stdout())
}
read <- function(name) {
  path <- file.path(folder, name)
  readBin(path, "double", file.size(path) / 8)
}
bytes <- function(field) {
  1024 * as.numeric(gsub("\\D", "", grep(field, readLines("/proc/self/status"), value = TRUE)))
}

shape <- read("shape")
lambdas <- read("lambdas")
X <- if (file.exists(file.path(folder, "indptr"))) {
  Matrix::sparseMatrix(read("indices"), p = read("indptr"), x = read("X"), dims = shape, index1 = FALSE)
} else {
  matrix(read("X"), shape[1])
}

if (solver == "huge") {
  tell("version", packageVersion("huge"))
  invisible(loadNamespace("huge"))
  call <- function() huge::huge(X, lambda = lambdas, method = "tiger", verbose = FALSE)
} else {
  tell("version", packageVersion("glmnet"))
  suppressMessages(library(glmnet))
  y <- read("y")
  if (family == "cox") y <- matrix(y, ncol = 2, dimnames = list(NULL, c("time", "status")))
  if (family == "mgaussian") y <- matrix(y, shape[1])
  weights <- if (file.exists(file.path(folder, "weights"))) read("weights") else rep(1, shape[1])
  control <- if (solver == "glmnet-tight") list(thresh = 1e-12, maxit = 1e7) else list()
  if (family == "gaussian") {  # its ridge term is divided by the response's SD
    total <- alpha + (1 - alpha) * sqrt(weighted.mean((y - weighted.mean(y, weights))^2, weights))
    lambdas <- lambdas * total
    alpha <- alpha / total
  }
  call <- function() {
    glmnet(X, y, family, weights, alpha = alpha, lambda = lambdas,
           type.multinomial = classes, control = control)
  }
  if (file.exists(file.path(folder, "foldid"))) {
    foldid <- read("foldid")
    call <- function() {
      cv.glmnet(X, y, family = family, alpha = alpha, lambda = lambdas, foldid = foldid)$glmnet.fit
    }
  }
}

tell("ready", "")
spent <- 0
for (run in seq_len(as.integer(arguments[6]))) {
  fit <- NULL
  invisible(gc())
  # R keeps the memory that it frees, so only the first run shows the peak.
  watch <- run == 1 && file.access("/proc/self/clear_refs", 2) == 0
  if (watch) {
    cat("5", file = "/proc/self/clear_refs")
    before <- bytes("VmRSS")
  }
  start <- Sys.time()
  fit <- call()
  seconds <- as.numeric(Sys.time() - start, units = "secs")
  if (watch) tell("peak", max(bytes("VmHWM") - before, 0))
  if (run == 1 && solver != "huge") {
    by_class <- if (family %in% c("multinomial", "mgaussian")) coef(fit) else {
      list(rbind(if (is.null(fit$a0)) 0 else fit$a0, as.matrix(fit$beta)))
    }
    writeBin(as.vector(do.call(rbind, by_class)), file.path(folder, paste0(solver, ".fit")))
  }
  tell("seconds", seconds)
  spent <- spent + seconds
  if (spent > as.numeric(arguments[7])) break
}
