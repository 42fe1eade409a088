# Writes recorded.json from R's glmnet and survival. Run it from the repository's root.
suppressMessages({library(glmnet); library(survival)})
d <- read.csv("tests/reference/tall.csv")
X <- as.matrix(d[grep("^x[0-9]+$", names(d))])
foldid <- rep_len(1:5, nrow(d))
d$site <- rep_len(c("a", "b"), nrow(d))
numbers <- function(x) paste0("[", paste(signif(as.vector(x), 10), collapse = ", "), "]")
lines <- character()
record <- function(name, ...) {
  parts <- list(...)
  body <- paste0('"', names(parts), '": ', sapply(parts, numbers), collapse = ", ")
  lines <<- c(lines, sprintf('"%s": {%s}', name, body))
}

lambda <- c(0.15, 0.08, 0.04, 0.02, 0.01)
responses <- list(gaussian = d$y, binomial = d$case, poisson = d$count, multinomial = d$kind,
                  cox = Surv(d$time, d$status))
measures <- list(gaussian = c("mse", "mae"), binomial = c("deviance", "mse", "mae", "class", "auc"),
                 poisson = c("deviance", "mse", "mae"),
                 multinomial = c("deviance", "mse", "mae", "class"), cox = c("deviance", "C"))
for (family in names(responses)) for (measure in measures[[family]]) {
  cv <- cv.glmnet(X, responses[[family]], family = family, weights = d$w, lambda = lambda,
                  foldid = foldid, type.measure = measure, cox.ties = "breslow",
                  control = list(thresh = 1e-14))
  record(paste("cv", family, measure), cvm = cv$cvm, cvsd = cv$cvsd,
         chosen = c(cv$lambda.min, cv$lambda.1se))
}

for (ties in c("breslow", "efron")) {
  fit <- coxph(Surv(time, status) ~ x1 + x2 + strata(site), d, weights = w, ties = ties)
  curves <- summary(survfit(fit, d[1:4, ]), times = quantile(d$time, c(0.1, 0.4, 0.7)))
  record(paste("coxph", ties), survival = curves$surv, times = curves$time[1:3],
         resid = residuals(fit)[1:20], c = concordance(fit)$concordance)
}
writeLines(c("{", paste(lines, collapse = ",\n"), "}"), "tests/results/recorded.json")
