# More analyses, most from the packages' tutorials and help pages, with many that R does in closed form. See timing.R.

## ---- lavaan tutorial and help pages
HS <- HolzingerSwineford1939; xs <- paste0("x", 1:9); hs <- out(HS[c("school", "sex", "ageyr", xs)], "hs.csv")
hsm <- 'visual =~ x1 + l2*x2 + l3*x3; textual =~ x4 + l5*x5 + l6*x6; speed =~ x7 + l8*x8 + l9*x9'
L <- "L := [[1,0,0],[l2,0,0],[l3,0,0],[0,1,0],[0,l5,0],[0,l6,0],[0,0,1],[0,0,l8],[0,0,l9]]"
PD <- PoliticalDemocracy; pd <- out(PD, "pd.csv")
lav("pd_equal_loadings", pd, NULL, names(PD), "L := [[0,1,0],[0,a,0],[0,b,0],[0,c,0],[0,0,1],[0,0,a],[0,0,b],[0,0,c],[1,0,0],[k2,0,0],[k3,0,0]]
B := [[0,0,0],[g1,0,0],[g2,g3,0]]; Z ~ diagonal(size = 3); A := L %*% inv(I - B)
Th := [[0,0,0,0,r15,0,0,0,0,0,0],[0,0,0,r24,0,r26,0,0,0,0,0],[0,0,0,0,0,0,r37,0,0,0,0],[0,0,0,0,0,0,0,r48,0,0,0],rep(0,11),[0,0,0,0,0,0,0,r68,0,0,0],rep(0,11),rep(0,11),rep(0,11),rep(0,11),rep(0,11)]
Psi ~ diagonal; Sigma = A %*% Z %*% t(A) + Psi + Th + t(Th)",   # ?sem
  function() sem('ind60 =~ x1 + k2*x2 + k3*x3; dem60 =~ y1 + a*y2 + b*y3 + c*y4; dem65 =~ y5 + a*y6 + b*y7 + c*y8
   dem60 ~ g1*ind60; dem65 ~ g2*ind60 + g3*dem60; y1 ~~ r15*y5; y2 ~~ r24*y4 + r26*y6; y3 ~~ r37*y7; y4 ~~ r48*y8; y6 ~~ r68*y8', PD, meanstructure = TRUE))
lav("hs_orthogonal", hs, NULL, xs, paste(L, "; Phi ~ diagonal(size = 3); Psi ~ diagonal; Sigma = L %*% Phi %*% t(L) + Psi"),
  function() cfa(hsm, HS, orthogonal = TRUE, meanstructure = TRUE))
lav("hs_crossloading_stdlv", hs, NULL, xs, "L := [[l1,0,0],[l2,0,0],[l3,0,0],[0,l4,0],[0,l5,0],[0,l6,0],[0,0,l7],[0,0,l8],[k9,0,l9]]; Phi ~ correlation(size = 3); Psi ~ diagonal; Sigma = L %*% Phi %*% t(L) + Psi; r12 := Phi[1,2]; r13 := Phi[1,3]; r23 := Phi[2,3]",
  function() cfa('visual =~ l1*x1 + l2*x2 + l3*x3 + k9*x9; textual =~ l4*x4 + l5*x5 + l6*x6; speed =~ l7*x7 + l8*x8 + l9*x9; visual ~~ r12*textual + r13*speed; textual ~~ r23*speed', HS, std.lv = TRUE, meanstructure = TRUE))
lav("hs_fixed_intercepts", hs, NULL, xs, paste(L, "; Phi ~ symmetric(size = 3); Psi ~ diagonal; Sigma = L %*% Phi %*% t(L) + Psi; mu[1:4] = 0.5"),
  function() cfa(paste(hsm, '; x1 + x2 + x3 + x4 ~ 0.5*1'), HS, meanstructure = TRUE))
lav("hs_group_fixed", hs, "school", xs, "L_i := [[1,0,0],[0.5,0,0],[w_i,0,0],[0,1,0],[0,c_i,0],[0,d_i,0],[0,0,1],[0,0,e_i],[0,0,f_i]]; Phi_i ~ symmetric(size = 3); Psi_i ~ diagonal; Sigma_i = L_i %*% Phi_i %*% t(L_i) + Psi_i",
  function() cfa('visual =~ x1 + 0.5*x2 + c(0.6, 0.8)*x3; textual =~ x4 + c(c2,c1)*x5 + c(d2,d1)*x6; speed =~ x7 + c(e2,e1)*x8 + c(f2,f1)*x9', HS, group = "school"), constants = list(w = c(.8, .6)))   # 1 = Grant-White
lav("hs_mimic", hs, NULL, c(xs, "sex", "ageyr"), paste(L, "; G := [[s1,a1],[s2,a2],[s3,a3]]; Phi ~ symmetric(size = 3); Psi ~ diagonal(size = 9); Sx := Sigma[10:11, 10:11]
Sigma[1:9, 10:11] = L %*% G %*% Sx; Sigma[1:9, 1:9] = L %*% (G %*% Sx %*% t(G) + Phi) %*% t(L) + Psi"),
  function() sem(paste(hsm, '; visual ~ s1*sex + a1*ageyr; textual ~ s2*sex + a2*ageyr; speed ~ s3*sex + a3*ageyr'), HS, fixed.x = FALSE, meanstructure = TRUE))
set.seed(1234); D <- data.frame(y = rnorm(100), x1 = rnorm(100), x2 = rnorm(100), x3 = rnorm(100))
lav("nonlinear_constraints", out(D, "constraints.csv"), NULL, names(D), "Sigma[2:4, 1] = Sigma[2:4, 2:4] %*% [b1, b2, b3]; b1 = (b2 + b3)^2; b1 > exp(b2 + b3)",
  function() sem('y ~ b1*x1 + b2*x2 + b3*x3; b1 == (b2 + b3)^2; b1 > exp(b2 + b3)', D, fixed.x = FALSE, meanstructure = TRUE))
cases$nonlinear_constraints$expect$df <- 1   # lavaan also counts the inequality that binds
FB <- FacialBurns; fv <- c("Selfesteem", "HADS", "Age", "TBSA", "RUM")   # the path model of ?InformativeTesting
lav("facial_burns", out(FB, "burns.csv"), "Sex", fv, "B_i := [[0,h_i,a_i,s_i,0],[0,0,g_i,k_i,r_i]]; E_i := [[1,0,0,0,0],[0,1,0,0,0]] - B_i
E_i %*% Sigma_i[, 3:5] = 0; E_i %*% Sigma_i %*% t(E_i) ~ diagonal",
  function() sem('Selfesteem ~ c(a1,a2)*Age + c(s1,s2)*TBSA + c(h1,h2)*HADS; HADS ~ c(g1,g2)*Age + c(k1,k2)*TBSA + c(r1,r2)*RUM', FB, group = "Sex", group.label = c("1", "2"), fixed.x = FALSE))
r <- timed(function() efa(HS[xs], nfactors = 3, meanstructure = TRUE)); m <- r$v[[1]]; pe <- parameterEstimates(m); pe <- pe[pe$op == "~~" & pe$lhs %in% xs, ]; u <- sprintf("u[%d]", 1:9)
add("hs_efa", hs, NULL, xs, "L ~ lower(ncol = 3); Psi ~ diagonal; Sigma = L %*% t(L) + Psi; diag(Psi) >= 0; u := diag(Psi)", NULL,
  list(loglik = as.numeric(logLik(m)), lr = m@test[[1]]$stat, df = m@test[[1]]$df, coef = nl(setNames(pe$est, u)), se = nl(setNames(pe$se, u))), "lavaan 0.6-14 efa (with rotation)", r$t)

## ---- OpenMx demos
data(demoOneFactor); v <- names(demoOneFactor)
omx("mx_one_factor", out(demoOneFactor, "onefactor.csv"), NULL, v, "L := [l1, l2, l3, l4, l5]; Sigma = L %*% t(L) + diag([e1, e2, e3, e4, e5])",
  mxModel("factor", type = "RAM", manifestVars = v, latentVars = "G", mxPath("G", v, labels = paste0("l", 1:5)), mxPath(v, arrows = 2, values = 1, labels = paste0("e", 1:5)),
    mxPath("G", arrows = 2, free = FALSE, values = 1), mxPath("one", v), mxData(demoOneFactor, "raw")), paste0("l", 1:5))
for (k in c("coef", "se")) cases$mx_one_factor$expect[[k]] <- cases$mx_one_factor$expect[[k]][1:10]
data(myLongitudinalData); v <- names(myLongitudinalData); lv <- c("intercept", "slope")
omx("mx_growth", out(myLongitudinalData, "longitudinal.csv"), NULL, v, "Z := cbind(1, 0:4); mu = meani + means*(0:4); Sigma = Z %*% [[vari, cov], [cov, vars]] %*% t(Z) + residual*I",
  mxModel("growth", type = "RAM", manifestVars = v, latentVars = lv, mxData(myLongitudinalData, "raw"), mxPath(v, arrows = 2, values = 1, labels = "residual"),
    mxPath(lv, arrows = 2, connect = "unique.pairs", values = 1, labels = c("vari", "cov", "vars")), mxPath("intercept", v, free = FALSE, values = 1),
    mxPath("slope", v, free = FALSE, values = 0:4), mxPath("one", v, free = FALSE, values = 0), mxPath("one", lv, values = 1, labels = c("meani", "means"))))

## ---- factanal, with the cookbook's spelling. It is timed with its own bound, u >= 0.005; the values are from the lowest bound at which it converges
fa <- function(name, X, k) { r <- timed(function() factanal(X, k)); f <- r$v
  for (lo in 10^-(3:6)) f <- tryCatch(factanal(X, k, control = list(lower = lo, opt = list(factr = 1e3, maxit = 1000))), error = function(e) f)
  lr <- nrow(X)*f$criteria[["objective"]]
  add(name, out(X, paste0(name, ".csv")), NULL, names(X), sprintf("L ~ matrix(ncol = %d); Psi ~ diagonal; Sigma = L %%*%% t(L) + Psi; diag(Psi) >= 0; u := diag(Psi)/diag(Sigma)", k), NULL,
    list(loglik = sat(X) - lr/2, lr = lr, df = f$dof, coef = nl(setNames(f$uniquenesses, sprintf("u[%d]", seq_along(X)))), se = NULL), "factanal (no SEs)", r$t) }
fa("factanal_help_3", data.frame(v1 = c(1,1,1,1,1,1,1,1,1,1,3,3,3,3,3,4,5,6), v2 = c(1,2,1,1,1,1,2,1,2,1,3,4,3,3,3,4,6,5), v3 = c(3,3,3,3,3,1,1,1,1,1,1,1,1,1,1,5,4,6),
  v4 = c(3,3,4,3,3,1,1,2,1,1,1,1,2,1,1,5,6,4), v5 = c(1,1,1,1,1,3,3,3,3,3,1,1,1,1,1,6,4,5), v6 = c(1,1,1,2,1,3,3,3,4,3,1,1,1,2,1,6,5,4)), 3)
fa("mtcars_3", mtcars, 3)
fa("swiss_2", swiss, 2)

## ---- nlme (Pinheiro and Bates). With no more subjects than variables there is no LR
wide <- function(d, id, time, y) { W <- tapply(d[[y]], list(d[[id]], time), c); colnames(W) <- paste0("y", seq_len(ncol(W))); as.data.frame(W) }
mixed <- function(name, W, hyp, f, nm, extra, df, constants = NULL, full = NULL) { r <- timed(f); m <- r$v; ll <- as.numeric(logLik(m)); reml <- m$method == "REML"
  add(name, out(W, paste0(name, ".csv")), NULL, names(W), hyp, constants, list(loglik = ll, lr = if (!is.null(full)) 2*(as.numeric(full) - ll), df = df,
    coef = c(nl(setNames(fixef(m), nm)), extra(m), v = m$sigma^2), se = nl(setNames(sqrt(diag(m$varFix)), nm))), paste("nlme 3.1-162,", m$method), r$t)
  if (reml) cases[[name]]$likelihood <<- "reml" }
vc <- function(m, level) as.matrix(m$modelStruct$reStruct[[level]])[1, 1]*m$sigma^2
R <- as.data.frame(Rail); R$k <- rep(1:3, 6)
mixed("rail", wide(R, "Rail", R$k, "travel"), "mu = m; Sigma = v*I + w; w >= 0", function() lme(travel ~ 1, R, ~1 | Rail), "m", function(m) list(w = vc(m, 1)), 4,
  full = logLik(gls(travel ~ 1, R, corSymm(form = ~k | Rail), varIdent(form = ~1 | k))))
E <- as.data.frame(ergoStool); E$k <- as.integer(E$Type)
mixed("ergostool", wide(E, "Subject", E$k, "effort"), "mu = m + [0, t2, t3, t4]; Sigma = v*I + w; w >= 0", function() lme(effort ~ Type, E, ~1 | Subject), c("m", "t2", "t3", "t4"), function(m) list(w = vc(m, 1)), 8,
  full = logLik(gls(effort ~ Type, E, corSymm(form = ~k | Subject), varIdent(form = ~1 | k))))
M <- as.data.frame(Machines); M$k <- 3*(as.integer(M$Machine) - 1) + rep(1:3, 18)
mixed("machines", wide(M, "Worker", M$k, "score"), "mu = m + rep([0, mb, mc], each = 3); Sigma = worker + machine*(diag(3) %x% matrix(1, 3, 3)) + v*I; worker >= 0; machine >= 0",
  function() lme(score ~ Machine, M, ~1 | Worker/Machine), c("m", "mb", "mc"), function(m) list(worker = vc(m, "Worker"), machine = vc(m, "Machine")), 42)
O <- as.data.frame(Oats); O$k <- 4*(as.integer(O$Variety) - 1) + round(O$nitro*5) + 1
mixed("oats", wide(O, "Block", O$k, "yield"), "mu = a + b*rep([0, 0.2, 0.4, 0.6], 3); Sigma = block + plot*(diag(3) %x% matrix(1, 4, 4)) + v*I; block >= 0; plot >= 0",
  function() lme(yield ~ nitro, O, ~1 | Block/Variety), c("a", "b"), function(m) list(block = vc(m, "Block"), plot = vc(m, "Variety")), 75)
B <- as.data.frame(Oxboys); B$k <- as.integer(B$Occasion); B$age <- ave(B$age, B$k); age <- B$age[1:9]; W <- wide(B, "Subject", B$k, "height")   # each occasion's mean age, so that it is wide
mixed("oxboys_quadratic", W, "Z := cbind(1, age, age^2); mu = Z %*% [a, b, c]; G ~ psd(size = 3); Sigma = Z %*% G %*% t(Z) + v*I",
  function() lme(height ~ age + I(age^2), B, ~age + I(age^2) | Subject, method = "ML"), c("a", "b", "c"), function(m) NULL, 44, list(age = age), sat(W))

## ---- ggm help pages: rows are built to have exactly the published covariance
rows <- function(S, n) { set.seed(1); as.data.frame(mvrnorm(n, rep(0, ncol(S)), S, empirical = TRUE)) }
gg <- function(name, X, hyp, f, co) { n <- nrow(X); S <- cov(X)*(n - 1)/n; r <- timed(function() f(S, n)); m <- r$v
  add(name, out(X, paste0(name, ".csv")), NULL, names(X), hyp, NULL, list(loglik = sat(X) - m$dev/2, lr = m$dev, df = m$df, coef = co(m), se = NULL), "ggm 2.5 (no SEs)", r$t) }
data(stress)
gg("stress_covgraph", rows(stress, 72), 'Sigma["Y", "U"] = 0; Sigma["X", "V"] = 0; yx := Sigma["Y", "X"]; uv := Sigma["U", "V"]',
  function(S, n) fitCovGraph(UG(~Y*X + X*U + U*V + V*Y), S, n, tol = 1e-10), function(m) list(yx = m$Shat["Y", "X"], uv = m$Shat["U", "V"]))
v <- c("y", "x", "z", "u"); S <- matrix(c(2.93, -1.7, .76, -.06, -1.7, 1.64, -.78, .1, .76, -.78, 1.66, -.78, -.06, .1, -.78, .81), 4, dimnames = list(v, v))
gg("dag", rows(S, 200), "B := [[0,yx,0,yu],[0,0,xz,0],[0,0,0,zu],[0,0,0,0]]; D ~ diagonal; Sigma = inv(I - B) %*% D %*% t(inv(I - B))",
  function(S, n) fitDag(DAG(y ~ x + u, x ~ z, z ~ u), S, n), function(m) list(yx = -m$Ahat["y", "x"], yu = -m$Ahat["y", "u"], xz = -m$Ahat["x", "z"], zu = -m$Ahat["z", "u"]))

## ---- stats and car help pages
X <- LifeCycleSavings; r <- timed(function() cancor(X[2:3], X[-(2:3)])); lr <- -50*sum(log(1 - r$v$cor^2))
add("cancor_savings", out(X, "savings.csv"), NULL, names(X), 'Sigma[["pop15", "pop75"], ["sr", "dpi", "ddpi"]] = 0', NULL, list(loglik = sat(X) - lr/2, lr = lr, df = 6, coef = NULL, se = NULL), "cancor", r$t)
X <- InsectSprays; r <- timed(function() bartlett.test(count ~ spray, X)); ll <- as.numeric(logLik(lm(count ~ spray, X)))
add("bartlett_sprays", out(X, "sprays.csv"), "spray", "count", "Sigma_i = Sigma", NULL, list(loglik = ll, lr = 2*(sat(X["count"], X$spray) - ll), df = 5, coef = NULL, se = NULL, bartlett_p = r$v$p.value), "bartlett.test", r$t)
X <- WeightLoss; v <- paste0("wl", 1:3); id <- data.frame(month = factor(1:3))   # the group by time interaction
r <- timed(function() { m <- lm(cbind(wl1, wl2, wl3) ~ group, X); list(m, Anova(m, idata = id, idesign = ~month, test.statistic = "Wilks")) }); a <- r$v[[2]]
wl <- det(a$SSPE[["group:month"]])/det(a$SSPE[["group:month"]] + a$SSP[["group:month"]]); ll <- -17*(3*log(2*pi) + log(det(crossprod(resid(r$v[[1]]))/34)) + 3) + 17*log(wl)
add("weightloss_parallel", out(X, "weightloss.csv"), "group", v, "Sigma_i = Sigma; mu_i = mu1 + d_i", NULL, list(loglik = ll, lr = 2*(sat(X[v], X$group) - ll), df = 16, coef = NULL, se = NULL), "car::Anova", r$t)
finish()
