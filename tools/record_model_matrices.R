# Record R's model.matrix for seeded formulas over a frame with numbers, factors, booleans and NA.
#
# Usage, from the top of the checkout: Rscript tools/record_model_matrices.R [SEED COUNT FILE]
# Needs jsonlite. tests/formula/test_against_r.py reads the record.

library(splines)
given <- commandArgs(trailingOnly = TRUE)
if (!length(given)) given <- c(1, 400, "tests/reference/model_matrices.json.gz")
set.seed(as.integer(given[1]))

n <- 36
holes <- function(x) replace(x, sample(n, 3), NA)
df <- data.frame(
  y = round(rnorm(n), 2), a = round(runif(n, 1, 9), 2), b = round(rnorm(n), 2),
  x = holes(round(rnorm(n), 2)), z = holes(round(runif(n, 1, 5), 2)),
  k = holes(sample(rep_len(1:3, n))), m = sample(-4:9, n, TRUE),
  g = holes(sample(rep_len(c("u", "v", "w"), n))), h = sample(rep_len(c("no", "yes"), n)),
  flag = sample(rep_len(c(TRUE, FALSE), n)), smoker = holes(sample(rep_len(c(TRUE, FALSE), n)))
)

# Each <kind> is replaced by one of its forms. Few have brackets, so that precedence decides.
GRAMMAR <- list(
  column = c("a", "b", "x", "z", "k", "m"),
  number = c(
    rep("<column>", 9), "<number> + <number>", "<number> - <number>", "<number> * <number>",
    "<number> / a", "<column>^2", "-<column>^2", "2^-<column>", "2 * m %% 3", "-m %/% 2",
    "m %% 4 * <column>", "(<logical>) * <column>", "-flag + <column>", "smoker + flag",
    "ifelse(<logical>, <number>, <number>)", "ifelse(<logical>, <column>, NA)",
    "pmax(<column>, <column>, <number>)", "pmin(<column>, <column>, 1)",
    "pmax(x, z, b, na.rm=TRUE)", "pmin(x, z, na.rm=T)", "abs(<number>)", "log(a, 2)",
    "log(z, base=10)", "sqrt(z)", "exp(b)", "log1p(a)", "round(<column>, 1)",
    "round(<column>, digits=1)", "round(a * 7, -1)", "floor(<column>)", "ceiling(<column>)",
    "trunc(<column>)", "sign(<column>)", "atan(<column>)", "as.integer(<column>)",
    "as.integer(<logical>)", "as.numeric(<logical>)"
  ),
  logical = c(
    "flag", "smoker", "<column> > 1", "<column> <= <column>", "<number> >= 1.005", "k == 1",
    "k != 2", "k == '1'", "g == 'u'", "g != 'w'", "h < 'p'", "flag == 'TRUE'", "smoker == flag",
    "smoker == 1", "factor(k) == 2", "!<logical>", "!<logical>", "!m", "k %in% c(1, 3)",
    "m %in% 1:4", "m %in% -1:2", "k %in% c('2', '3')", "g %in% c('u', NA)", "!g %in% 'v'",
    "m %in% seq(0, 8, by=2)", "is.na(<column>)", "is.na(g)", "xor(<logical>, <logical>)",
    rep(c("<logical> & <logical>", "<logical> | <logical>"), 5)
  ),
  # These learn from the fitted rows in hdreg, so R is given just those rows.
  learned = c(
    "scale(<column>)", "scale(x, FALSE)", "scale(z, scale=FALSE)", "scale(a, 2, 4)", "poly(a, 2)",
    "poly(b, degree=3)", "poly(z, 2, raw=TRUE)", "ns(x, 3)", "ns(a, df=2)", "bs(b, df=4)",
    "bs(z, degree=2, df=3)", "ns(a, knots=4:5)", "bs(a, NULL, c(2, 3) * 2, 1)",
    "splines::ns(z, knots=3, Boundary.knots=range(z, na.rm=TRUE))",
    "ns(ifelse(flag, x, b), 2)", "I(<column> - mean(a))", "I(x > median(x, na.rm=TRUE))",
    "I(z / sd(z, na.rm=TRUE))", "I(b - mean(b, 0.2))", "I(a / max(a, b))", "I(a / sum(a))",
    "I(b / IQR(b) / var(a))", "I(b > quantile(b, 0.3, type=6))", "cut(b, 3)",
    "cut(a, quantile(a), include.lowest=TRUE)", "cut(a, quantile(a, 0:2 / 2), NULL, TRUE, FALSE)"
  ),
  variable = c(
    rep(c("<column>", "g", "h", "flag", "smoker", "<learned>", "<learned>"), 2),
    rep(c("I(<number>)", "I(<logical>)"), 7), "log(z)", "factor(k)", "as.factor(k)",
    "relevel(factor(g), ref=2)", "relevel(factor(g), 'w')", "relevel(factor(k), ref='2')",
    "factor(k, levels=3:1)", "factor(k, c('2', '1', '3'))",
    "factor(k, labels=c('lo', 'mid', 'hi'))", "factor(k, 1:3, c('lo', 'hi', 'hi'))",
    "cut(m, c(-4, 0, 3, 9))", "cut(m, c(-4, 2, 9), c('lo', 'hi'), TRUE)",
    "cut(m, c(-4, 0, 9), right=FALSE)", "cut(m, c(-5, 0, 3, 9), FALSE)",
    "ifelse(<logical>, 'p', 'q')", "ifelse(flag, g, 'none')", "ifelse(flag, smoker, b > 0)"
  ),
  terms = c(
    rep("<variable>", 3), rep("<variable> + <variable>", 4), "<variable> + <terms>",
    "<variable> * <variable>", "<variable> * <variable>", "<variable>:<variable>",
    "<variable> / <variable>", "<column> + <variable> %in% h", "(<variable> + <variable> + b)^2",
    "(<variable> + a) * h - h:a", "<variable> + offset(<number>)", "(a + h) / <variable>"
  ),
  formula = c(rep("y ~ <terms>", 6), "y ~ <terms> - 1", "y ~ 0 + <terms>")
)
FIXED <- c(
  "y ~ .", "y ~ . - x - g", "y ~ (. - x - z - k - g - smoker - m)^2", "y ~ cumsum(a) + x",
  "y ~ cummax(b) + z", "y ~ cumsum(flag) + cummin(a) + g", "y ~ log(cumprod(a)) + k",
  "y ~ (a + b) %in% h", "y ~ a %in% (h + flag)", "y ~ I(m %% 2L == 0) + I(a * !flag + 1)",
  "y ~ I(smoker & k == 1)", "y ~ I(x > 0 | z > 3)", "y ~ I(!smoker) + pmax(a, b, m)"
)

draw <- function(text, budget = 40) {
  while (grepl("<[a-z]+>", text)) {
    if ((budget <- budget - 1) < 0) return(NULL)
    kind <- regmatches(text, regexpr("<[a-z]+>", text))
    text <- sub(kind, sample(GRAMMAR[[gsub("[<>]", "", kind)]], 1), text, fixed = TRUE)
  }
  text
}

record <- function(text) {
  # In hdreg a subtracted column costs no rows, so R is given the formula without it.
  model <- as.formula(text)
  if (grepl(". -", text, fixed = TRUE)) model <- formula(terms(model, data = df, simplify = TRUE))
  frame <- model.frame(model, df, drop.unused.levels = TRUE)
  rows <- as.integer(rownames(frame))
  if (grepl("scale|poly|ns\\(|bs\\(|mean|median|sd\\(|[ (]max|[ (]sum|IQR|quantile|cut\\(b", text)) {
    stopifnot(!grepl("[abxzkm], NA\\)|cut\\(m", text))  # rows lost after hdreg has learned
    frame <- model.frame(model, df[rows, ], drop.unused.levels = TRUE)
  }
  X <- model.matrix(terms(frame), frame)
  stopifnot(nrow(X) == length(rows), nrow(X) >= 15, ncol(X) <= 18, is.finite(X))
  stopifnot(any(apply(X, 2, var) > 0))
  list(
    formula = jsonlite::unbox(text), rows = rows - 1, names = colnames(X),
    columns = signif(t(unname(X)), 11), offset = model.offset(frame)
  )
}

cases <- lapply(FIXED, record)
seen <- FIXED
while (length(cases) < as.integer(given[2])) {
  text <- draw("<formula>")
  if (is.null(text) || text %in% seen) next
  seen <- c(seen, text)
  case <- tryCatch(record(text), error = function(e) NULL, warning = function(w) NULL)
  if (!is.null(case)) cases[[length(cases) + 1]] <- case
}
file <- gzfile(given[3], "w")
answers <- list(version = jsonlite::unbox(R.version.string), data = as.list(df), cases = cases)
writeLines(jsonlite::toJSON(answers, digits = NA, na = "null", null = "null"), file)
close(file)
