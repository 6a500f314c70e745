# What analyses.R and further.R share. analyses.py sources it and then one of those, in an empty folder.
# They write their data there as CSV, and cases.json with the results and the times.
# Needs Debian's r-cran-{lavaan,openmx,ggm,nlme,lme4,mass,car,jsonlite} and libopenblas0-pthread.
suppressMessages({library(lavaan); library(OpenMx); library(ggm); library(nlme); library(MASS); library(car); library(jsonlite)})
mxOption(NULL, "Number of Threads", 1)
cases <- list()
out <- function(d, f) { write.csv(d, f, row.names = FALSE); f }
cpu <- function(x) sum(system.time(x)[1:2])
timed <- function(f) { t <- cpu(v <- f()); if (t < .5) t <- min(t, cpu(f()), cpu(f())); list(v = v, t = max(t, .001)) }
add <- function(name, csv, group, variables, hypothesis, constants = NULL, expect, peer, t, ...)
  cases[[name]] <<- c(list(name = name, data_csv = csv, group = group, variables = I(variables), hypothesis = hypothesis,
     constants = constants, expect = expect, peer = peer, peer_seconds = t), list(...))
nl <- function(x) as.list(x)
# log-likelihood of the unrestricted model, complete data
sat <- function(X, g = rep(1, nrow(X))) sum(sapply(split(as.data.frame(X), g, drop = TRUE), function(x) { n <- nrow(x); p <- ncol(x)
  -n/2*(p*log(2*pi) + determinant(cov(x)*(n-1)/n)$modulus + p) }))
lav <- function(name, csv, group, vars, hyp, f, constants = NULL, ...) {
  r <- timed(function() suppressWarnings(f())); m <- r$v; pe <- parameterEstimates(m); pe <- pe[grepl("^[A-Za-z]", pe$label) & !duplicated(pe$label), ]
  e <- list(loglik = as.numeric(logLik(m)), lr = m@test[[1]]$stat, df = m@test[[1]]$df, coef = nl(setNames(pe$est, pe$label)), se = nl(setNames(pe$se, pe$label)))
  if (length(m@test) > 1) e$robust_lr <- m@test[[2]]$stat
  add(name, csv, group, vars, hyp, constants, e, "lavaan 0.6-14", r$t, ...); invisible(m) }
omx <- function(name, csv, group, vars, hyp, model, absolute = NULL, constants = NULL) {
  r <- timed(function() { m <- suppressWarnings(mxRun(model, silent = TRUE)); list(m, suppressWarnings(suppressMessages(mxRefModels(m, run = TRUE)))) })
  m <- r$v[[1]]; s <- summary(m, refModels = r$v[[2]]); co <- coef(m); co[absolute] <- abs(co[absolute])
  e <- list(loglik = -m$output$fit/2, lr = s$Chi, df = s$ChiDoF, coef = nl(co), se = nl(m$output$standardErrors[, 1]))
  add(name, csv, group, vars, hyp, constants, e, "OpenMx 2.21.1 (with mxRefModels)", r$t, se_method = "observed") }
finish <- function() writeLines(toJSON(unname(cases), auto_unbox = TRUE, digits = NA, null = "null", na = "null", pretty = TRUE), "cases.json")
