# Record the answers of lm, glm, coxph and svyglm that the tests of lm and glm compare with.
#
# Usage, from the top of the checkout: Rscript tools/record_ordinary.R

suppressMessages({library(survival); library(survey); library(sandwich)})
diabetes <- read.csv("datasets/diabetes.csv")
trial <- read.csv("datasets/gbsg2.csv")
exact <- glm.control(epsilon = 1e-14, maxit = 100)

answers <- function(fit, V = vcov(fit)) list(coef = unname(coef(fit)), se = unname(sqrt(diag(V))))
classical <- function(fit) c(answers(fit), list(p = unname(coef(summary(fit))[, 4])))

linear <- lm(y ~ bmi * factor(sex) + log(s5), diabetes, weights = age)
logit <- glm(status ~ horTh + tgrade + log(pnodes), binomial, trial, control = exact)
cox <- coxph(Surv(time, status) ~ horTh + tgrade + log(pnodes), trial, robust = TRUE)

# A made-up design on real rows: 15 strata, in each of which the clusters are numbered from 0.
diabetes$stratum <- rank(diabetes$s5, ties.method = "first") %/% 30
diabetes$psu <- seq_len(442) %% (2 + diabetes$stratum %% 2)
design <- svydesign(~psu, strata = ~stratum, weights = ~age, data = diabetes, nest = TRUE)
rows <- svydesign(~1, strata = ~stratum, weights = ~age, data = diabetes)
survey <- function(fit) c(answers(fit), list(df = degf(fit$survey.design)))

recorded <- list(
  versions = sapply(c("base", "survival", "survey"), function(p) format(packageVersion(p)),
                    simplify = FALSE),
  lm = classical(linear),
  logit = classical(logit),
  logit_HC3 = answers(logit, vcovHC(logit, "HC3")),
  probit = classical(update(logit, family = binomial("probit"))),
  poisson = classical(glm(pnodes ~ tgrade + age + offset(log(tsize)), poisson, trial, control = exact)),
  gamma = classical(glm(y ~ bmi + bp, Gamma("log"), diabetes, control = exact)),
  cox = answers(cox, cox$naive.var),
  cox_HC0 = answers(cox),
  survey = survey(svyglm(y ~ bmi + bp, design)),
  survey_rows = survey(svyglm(y ~ bmi + bp, rows)),
  survey_subset = survey(svyglm(y ~ bmi + bp, subset(design, bmi > 29))),
  survey_logit = survey(svyglm(y > 140 ~ bmi + bp, design, family = quasibinomial, control = exact)),
  survey_mean = survey(svyglm(y ~ 1, design))
)
jsonlite::write_json(recorded, "tests/reference/ordinary.json", digits = NA, auto_unbox = TRUE)
