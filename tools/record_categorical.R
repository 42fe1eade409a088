# Record the answers of MASS::polr and nnet::multinom that the tests of both families compare with.
#
# Usage, from the top of the checkout: Rscript tools/record_categorical.R

suppressMessages({library(MASS); library(nnet); library(sandwich)})
trial <- read.csv("datasets/gbsg2.csv")
trial$tgrade <- factor(trial$tgrade, ordered = TRUE)
trial$w <- 1 + trial$pnodes %% 3
trial$w <- trial$w / mean(trial$w)
diabetes <- read.csv("datasets/diabetes.csv")
diabetes$band <- factor(diabetes$y %/% 50, ordered = TRUE)

# Cut points come first, as in hdreg's tables.
ordinal <- function(fit, cluster, robust = TRUE) {
  rows <- c(names(fit$zeta), names(coef(fit)))
  errors <- function(V) unname(sqrt(diag(V))[rows])
  answers <- list(coef = unname(c(fit$zeta, coef(fit))), se = errors(vcov(fit)),
                  deviance = deviance(fit), probabilities = unname(fitted(fit)[1:5, ]))
  if (robust) {
    answers$HC0 <- errors(sandwich(fit))
    answers$CR0 <- errors(vcovCL(fit, cluster = cluster, type = "HC0", cadjust = FALSE))
  }
  answers
}
# polr's Hessian comes from differences of its gradient.
exact <- function(k) list(reltol = 1e-16, maxit = 10000, ndeps = rep(1e-6, k))
grade <- tgrade ~ horTh + I(age / 10) + log(pnodes) + log(1 + progrec)
classes <- function(fit) list(
  coef = c(coef(fit)), se = c(summary(fit)$standard.errors), deviance = deviance(fit),
  probabilities = unname(fitted(fit)[1:5, ])
)
tight <- function(formula, data, ...) {
  do.call(multinom, list(formula, data, Hess = TRUE, reltol = 1e-16, maxit = 10000, trace = FALSE, ...))
}
answers <- list(
  versions = sapply(c("MASS", "nnet", "sandwich"), function(p) format(packageVersion(p)), simplify = FALSE),
  ordinal = list(
    grade = ordinal(polr(grade, trial, Hess = TRUE, control = exact(6)), trial$age),
    weighted = ordinal(suppressWarnings(polr(grade, trial, w, Hess = TRUE, control = exact(6))), trial$age),
    offset = ordinal(polr(tgrade ~ horTh + log(pnodes) + offset(tsize / 50), trial, Hess = TRUE,
                          control = exact(4)), robust = FALSE),
    bands = ordinal(polr(band ~ factor(sex) + I(bmi / 10) + s5, diabetes, Hess = TRUE,
                         control = exact(9)), diabetes$age)
  ),
  multinomial = list(
    grade = classes(tight(grade, trial)),
    weighted = classes(tight(grade, trial, weights = trial$w)),
    bands = classes(tight(band ~ factor(sex) + I(bmi / 10) + s5, diabetes))
  )
)
jsonlite::write_json(answers, "tests/reference/categorical.json", digits = 12, auto_unbox = TRUE)
