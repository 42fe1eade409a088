# Run the R side of the tables in docs/coming-from-r.md, and record what each call returns.
#
# Usage, from the top of the checkout: Rscript tools/record_coming_from_r.R PACKAGE ...
# Rows of the named packages are run, and replace theirs in tests/reference/coming_from_r.json.
# Needs jsonlite and survival.

library(survival)
pdf(NULL)
set.seed(1)
RECORD <- "tests/reference/coming_from_r.json"
packages <- commandArgs(trailingOnly = TRUE)
for (package in packages) library(package, character.only = TRUE)

df <- read.csv("datasets/diabetes.csv")
X <- as.matrix(df[names(df) != "y"])
y <- df$y
tumours <- read.csv("datasets/gbsg2.csv")
Z <- model.matrix(~ . - time - status, tumours)[, -1]

# At their default tolerances the solvers are right to only two or three digits.
if ("glmnet" %in% packages) glmnet.control(thresh = 1e-18, maxit = 1e8)
if ("grpreg" %in% packages) formals(grpreg)[c("eps", "max.iter")] <- list(1e-12, 1e7)

# A path is recorded as its lambdas and slopes at a few points, and a vector by its first values.
numbers <- function(value) {
  points <- c(5, 10, 30)
  if (inherits(value, "cv.glmnet")) return(c(value$cvm[points], value$cvsd[points]))
  if (inherits(value, "lars")) return(list(at = value$lambda[c(5, 10, 12)], slopes = value$beta[c(5, 10, 12), ]))
  if (inherits(value, c("glmnet", "grpreg"))) {
    slopes <- as.matrix(value$beta)[rownames(value$beta) != "(Intercept)", points]
    return(list(at = value$lambda[points], slopes = t(slopes)))
  }
  if (is.numeric(value) || inherits(value, "Matrix")) head(as.numeric(as.matrix(value)), 20)
}

page <- readLines("docs/coming-from-r.md", encoding = "UTF-8")
page <- page[cumsum(startsWith(page, "## ")) == 1]
record <- if (file.exists(RECORD)) jsonlite::read_json(RECORD) else list()
record <- Filter(function(entry) !entry$package %in% packages, record)
for (line in page) {
  if (startsWith(line, "| R's ")) heading <- sub("^\\| R's (\\w+).*", "\\1", line)
  if (!startsWith(line, "| `")) next
  cell <- strsplit(line, "|", fixed = TRUE)[[1]][2]
  package <- c(regmatches(cell, regexpr("ncvreg|grpreg", cell)), heading)[1]
  if (!package %in% packages) next
  for (call in gsub("`", "", regmatches(cell, gregexpr("`[^`]+`", cell))[[1]])) {
    capture.output(value <- eval(parse(text = call)))
    version <- as.character(packageVersion(package))
    record[[call]] <- list(package = package, version = version, value = numbers(value))
  }
}
entries <- vapply(record, jsonlite::toJSON, "", auto_unbox = TRUE, digits = I(10), null = "null")
calls <- vapply(names(record), jsonlite::toJSON, "", auto_unbox = TRUE)
writeLines(c("{", paste0(calls, ": ", entries, collapse = ",\n"), "}"), RECORD)
