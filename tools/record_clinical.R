# Record the answers of survival, glmnet and cmprsk that tests/cohort compares with.
#
# Usage, from the top of the checkout: Rscript tools/record_clinical.R

suppressMessages({library(survival); library(glmnet); library(cmprsk)})
FOLDER <- "tests/reference/clinical/"
exact <- coxph.control(eps = 1e-12, toler.chol = 1e-13, iter.max = 100)
glmnet.control(epsnr = 1e-12, mxitnr = 200)
found <- list(versions = sapply(c("survival", "glmnet", "cmprsk"), function(p) format(packageVersion(p))))
saved <- function(frame, name) {
  write.csv(frame, paste0(FOLDER, name), row.names = FALSE, quote = FALSE)
  read.csv(paste0(FOLDER, name))
}

heart <- saved(survival::heart, "heart.csv")
heart$w <- 1 + heart$id %% 3
cox <- function(terms, ties, w = rep(1, nrow(heart))) {
  formula <- as.formula(paste("Surv(start, stop, event) ~", terms))
  fit <- coxph(formula, heart, ties = ties, weights = w, cluster = id, control = exact, model = TRUE)
  list(coef = coef(fit), se = sqrt(diag(fit$naive.var)), robust = sqrt(diag(fit$var)),
       resid = resid(fit), c = fit$concordance[["concordance"]])
}
heart$w <- NULL
found$heart <- list(
  breslow = cox("age + year + surgery + transplant", "breslow"),
  efron = cox("age + year + surgery + transplant", "efron"),
  weighted = cox("age + year + surgery + transplant", "efron", 1 + heart$id %% 3),
  strata = cox("transplant + age:strata(surgery)", "efron")
)
fit <- coxph(Surv(start, stop, event) ~ age + year + surgery + transplant, heart, control = exact)
found$heart_survival <- t(summary(survfit(fit, heart[1:3, ]), times = c(30, 200, 1000))$surv)
X <- as.matrix(heart[c("age", "year", "surgery", "transplant")])
fit <- glmnet(X, with(heart, Surv(start, stop, event)), "cox", lambda = c(0.08, 0.03, 0.005),
              cox.ties = "breslow", control = list(thresh = 1e-16))
found$heart_glmnet <- as.matrix(coef(fit))

m <- survival::mgus2
m$time <- ifelse(m$pstat == 1, m$ptime, m$futime)
m$cause <- ifelse(m$pstat == 1, 1, 2 * m$death)
m <- saved(na.omit(m[c("time", "cause", "age", "sex", "hgb", "creat", "mspike")]), "mgus2.csv")
Z <- model.matrix(~ age + sex + hgb + creat + mspike, m)[, -1]
found$mgus2 <- lapply(1:2, function(cause) {
  fit <- crr(m$time, m$cause, Z, failcode = cause, gtol = 1e-12, maxiter = 100)
  curves <- predict(fit, Z[1:3, ])
  list(coef = fit$coef, se = sqrt(diag(fit$var)),
       incidence = t(curves[findInterval(c(60, 120, 240), curves[, 1]), -1]))
})
curve <- summary(survfit(Surv(time, cause > 0) ~ 1, m, conf.type = "log-log"), times = c(60, 120, 240))
found$kaplan_meier <- curve[c("surv", "lower", "upper", "n.risk")]
curve <- summary(survfit(Surv(start, stop, event) ~ 1, heart), times = c(30, 200, 1000))
found$kaplan_meier_late <- curve[c("surv", "n.risk")]
curve <- summary(survfit(Surv(time, factor(cause)) ~ 1, m), times = c(60, 120, 240))
found$aalen_johansen <- list(incidence = curve$pstate[, 2], se = curve$std.err[, 2])

tall <- read.csv("tests/reference/tall.csv")
X <- as.matrix(tall[paste0("x", 1:10)])
stacked <- function(fit) lapply(coef(fit), as.matrix)
found$mgaussian <- lapply(c(1, 0.5), function(alpha) stacked(glmnet(
  X, as.matrix(tall[c("y", "x11", "count")]), "mgaussian", alpha = alpha, lambda = c(0.5, 0.1),
  weights = 1 + tall$case, control = list(thresh = 1e-18))))
counts <- with(tall, cbind(a = count, b = 1 + 2 * case, c = round(abs(y))))
found$counts <- lapply(c("ungrouped", "grouped"), function(type) stacked(glmnet(
  X, counts, "multinomial", lambda = c(0.05, 0.01), type.multinomial = type,
  control = list(thresh = 1e-18))))

jsonlite::write_json(found, paste0(FOLDER, "r.json"), digits = 10, auto_unbox = TRUE)
