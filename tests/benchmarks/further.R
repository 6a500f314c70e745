# More analyses, most from the packages' tutorials and help pages, with many that R does in closed form. See timing.R.
# Grunfeld's data are from Debian's r-cran-systemfit.
rows <- function(S, n) { set.seed(1); X <- mvrnorm(n, rep(0, ncol(S)), S, empirical = TRUE); colnames(X) <- make.names(colnames(S)); as.data.frame(X) }   # with exactly a published covariance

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
gl <- c("Grant-White", "Pasteur")
hs2 <- paste(gsub("(l[0-9])\\*", "c(\\1,\\1)*", hsm), '; visual ~ c(0,NA)*1 + c(z1,kv)*1; textual ~ c(0,NA)*1 + c(z2,kt)*1; speed ~ c(0,NA)*1 + c(z3,ks)*1')
inv <- function(name, hyp, ...) { lav(name, hs, "school", xs, paste(L, "; Phi_i ~ symmetric(size = 3);", hyp), local({ a <- list(...); function() do.call("cfa", c(list(hs2, HS, group = "school", group.label = gl), a)) }))
  for (k in c("coef", "se")) cases[[name]]$expect[[k]][paste0("z", 1:3)] <<- NULL }
inv("hs_scalar", "Psi_i ~ diagonal; Sigma_i = L %*% Phi_i %*% t(L) + Psi_i; mu2 = mu1 + L %*% [kv, kt, ks]", group.equal = c("loadings", "intercepts"))
inv("hs_strict", "Psi ~ diagonal; Sigma_i = L %*% Phi_i %*% t(L) + Psi; mu2 = mu1 + L %*% [kv, kt, ks]", group.equal = c("loadings", "intercepts", "residuals"))
inv("hs_partial", "Psi_i ~ diagonal; Sigma_i = L %*% Phi_i %*% t(L) + Psi_i; (mu2 - mu1)[-[3, 7]] = (L %*% [kv, kt, ks])[-[3, 7]]", group.equal = c("loadings", "intercepts"), group.partial = c("x3~1", "x7~1"))
lav("hs_second_order", hs, NULL, xs, paste(L, "; G := [1, g2, g3]; Z ~ diagonal(size = 3); Psi ~ diagonal; Sigma = L %*% (vg*G %*% t(G) + Z) %*% t(L) + Psi"),
  function() cfa(paste(hsm, '; g =~ visual + g2*textual + g3*speed; g ~~ vg*g'), HS, meanstructure = TRUE))
lav("hs_bifactor", hs, NULL, xs, "L := cbind([g1,g2,g3,g4,g5,g6,g7,g8,g9], [0,0,0,s4,s5,s6,0,0,0], [0,0,0,0,0,0,s7,s8,s9]); Psi ~ diagonal; Sigma = L %*% t(L) + Psi",   # S - 1: the full one does not converge in lavaan
  function() cfa('g =~ g1*x1 + g2*x2 + g3*x3 + g4*x4 + g5*x5 + g6*x6 + g7*x7 + g8*x8 + g9*x9; textual =~ s4*x4 + s5*x5 + s6*x6; speed =~ s7*x7 + s8*x8 + s9*x9', HS, std.lv = TRUE, orthogonal = TRUE, meanstructure = TRUE))
X <- rows(getCov('11.834 6.947 9.364 6.819 5.091 12.532 4.783 5.028 7.495 9.986 -3.839 -3.889 -3.841 -3.625 9.610 -21.899 -18.831 -21.748 -18.775 35.522 450.288',
  names = c("anomia67", "powerless67", "anomia71", "powerless71", "education", "sei")), 932)
lav("wheaton", out(X, "wheaton.csv"), NULL, names(X), "L := [[0,1,0],[0,p67,0],[0,0,1],[0,0,p71],[1,0,0],[ks,0,0]]; B := [[0,0,0],[g1,0,0],[g2,b,0]]; Z ~ diagonal(size = 3); A := L %*% inv(I - B)
Th := [[0,0,ra,0,0,0],[0,0,0,rp,0,0],rep(0,6),rep(0,6),rep(0,6),rep(0,6)]; Psi ~ diagonal; Sigma = A %*% Z %*% t(A) + Psi + Th + t(Th)",
  function() sem('ses =~ education + ks*sei; alien67 =~ anomia67 + p67*powerless67; alien71 =~ anomia71 + p71*powerless71
   alien71 ~ b*alien67 + g2*ses; alien67 ~ g1*ses; anomia67 ~~ ra*anomia71; powerless67 ~~ rp*powerless71', X, meanstructure = TRUE))
ts <- paste0("t", 1:4); G <- Demo.growth[ts]; for (j in 2:4) G[is.na(G[[j - 1]]) | G[[j - 1]] > quantile(G[[j - 1]], .85, na.rm = TRUE), j] <- NA   # dropout at random
lav("growth_free_basis_dropout", out(G, "growth.csv"), NULL, ts, "X := cbind(1, [0, 1, b3, b4]); Psi ~ diagonal; mu = X %*% [mi, ms]; Sigma = X %*% [[vi, cis], [cis, vs]] %*% t(X) + Psi",
  function() growth('i =~ 1*t1+1*t2+1*t3+1*t4; s =~ 0*t1+1*t2+b3*t3+b4*t4; i ~ mi*1; s ~ ms*1; i ~~ vi*i + cis*s; s ~~ vs*s', G, missing = "ml"))
X <- airquality[c("Ozone", "Temp", "Solar.R", "Wind")]
lav("airquality_path_fiml", out(X, "air.csv"), NULL, names(X), "E := [[1,-b,-s,-w],[0,1,0,-a]]; E %*% Sigma[, 3:4] = 0; E %*% Sigma %*% t(E) ~ diagonal; ab := a*b",
  function() sem('Ozone ~ b*Temp + s*Solar.R + w*Wind; Temp ~ a*Wind; ab := a*b', X, missing = "ml", fixed.x = FALSE))
data(GrunfeldGreene, package = "systemfit"); GG <- GrunfeldGreene; firm <- split(GG, GG$firm)[c("General Motors", "Chrysler", "General Electric", "Westinghouse", "US Steel")]
X <- as.data.frame(do.call(cbind, lapply(c("invest", "value", "capital"), function(v) sapply(firm, `[[`, v)))/100); names(X) <- paste0(rep(c("i", "f", "k"), each = 5), 1:5)
lav("sur_grunfeld", out(X, "grunfeld.csv"), NULL, names(X), "B := cbind(diag([a1,a2,a3,a4,a5]), diag([b1,b2,b3,b4,b5])); Sigma[1:5, 6:15] = B %*% Sigma[6:15, 6:15]",
  function() sem(paste(sprintf("i%d ~ a%d*f%d + b%d*k%d", 1:5, 1:5, 1:5, 1:5, 1:5), collapse = "\n"), X, fixed.x = FALSE, meanstructure = TRUE))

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
data(myFADataRaw); v <- c("x1", "x2", "x3", "y1", "y2", "y3"); X <- myFADataRaw[v]; lv <- c("F1", "F2")
omx("mx_two_factor", out(X, "twofactor.csv"), NULL, v, "L := [[1,0],[l2,0],[l3,0],[0,1],[0,l5],[0,l6]]; Sigma = L %*% [[varF1, cov], [cov, varF2]] %*% t(L) + diag([e1,e2,e3,e4,e5,e6]); mu = [m1,m2,m3,m4,m5,m6]",
  mxModel("two", type = "RAM", manifestVars = v, latentVars = lv, mxData(X, "raw"), mxPath(v, arrows = 2, values = 1, labels = paste0("e", 1:6)),
    mxPath(lv, arrows = 2, connect = "unique.pairs", values = c(1, .5, 1), labels = c("varF1", "cov", "varF2")), mxPath("F1", v[1:3], free = c(FALSE, TRUE, TRUE), values = 1, labels = paste0("l", 1:3)),
    mxPath("F2", v[4:6], free = c(FALSE, TRUE, TRUE), values = 1, labels = paste0("l", 4:6)), mxPath("one", v, values = 1, labels = paste0("m", 1:6))))
data(myRegDataRaw); X <- myRegDataRaw; v <- c("w", "x", "y", "z")
omx("mx_multivariate_regression", out(X, "mvreg.csv"), NULL, v, "A := inv(I - [[0,betawx,0,betawz],[0,0,0,0],[0,betayx,0,betayz],[0,0,0,0]])
Sigma = A %*% [[residualw,0,0,0],[0,varx,0,covxz],[0,0,residualy,0],[0,covxz,0,varz]] %*% t(A); mu = A %*% [betaw, meanx, betay, meanz]",
  mxModel("mvreg", type = "RAM", manifestVars = v, mxData(X, "raw"), mxPath(v, arrows = 2, values = 1, labels = c("residualw", "varx", "residualy", "varz")), mxPath("x", "z", arrows = 2, values = .5, labels = "covxz"),
    mxPath(c("x", "z"), "y", values = 1, labels = c("betayx", "betayz")), mxPath(c("x", "z"), "w", values = 1, labels = c("betawx", "betawz")), mxPath("one", v, values = 1, labels = c("betaw", "meanx", "betay", "meanz"))))
data(twinData); tw <- twinData[twinData$zyg %in% c(1, 3), ]; tw$zygosity <- ifelse(tw$zyg == 1, "1MZ", "2DZ"); v <- c("ht1", "wt1", "ht2", "wt2")
tw[v] <- sweep(tw[v], 2, c(10, .1, 10, .1), "*"); tw <- tw[rowSums(!is.na(tw[v])) > 0, c("zygosity", v)]
chol2 <- function(l, N) list(mxMatrix("Lower", 2, 2, TRUE, c(.5, .1, .5), paste0(l, c(11, 21, 22)), name = paste0("p", N)), mxAlgebraFromString(sprintf("p%s %%*%% t(p%s)", N, N), name = N))
grp <- function(nm, z, k) mxModel(nm, mxData(tw[tw$zygosity == z, v], "raw"), mxAlgebraFromString(sprintf("rbind(cbind(top.V, %g*top.A + top.C), cbind(%g*top.A + top.C, top.V))", k, k), name = "S"), mxExpectationNormal("S", "top.M", v), mxFitFunctionML())
omx("twin_bivariate_cholesky", out(tw, "twins.csv"), "zygosity", v, "La := [[a11,0],[a21,a22]]; Lc := [[c11,0],[c21,c22]]; Le := [[e11,0],[e21,e22]]; A := La %*% t(La); C := Lc %*% t(Lc); V := A + C + Le %*% t(Le)
mu_i = [mh, mw, mh, mw]; Sigma_i = rbind(cbind(V, r_i*A + C), cbind(r_i*A + C, V))",
  mxModel("tw", mxModel("top", chol2("a", "A"), chol2("c", "C"), chol2("e", "E"), mxMatrix("Full", 1, 4, TRUE, c(16, 6), c("mh", "mw"), name = "M"), mxAlgebra(A + C + E, name = "V")),
    grp("MZ", "1MZ", 1), grp("DZ", "2DZ", .5), mxFitFunctionMultigroup(c("MZ", "DZ"))), constants = list(r = c(1, .5)))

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
fa("harman23_3", rows(Harman23.cor$cov, 305), 3)   # ?Harman23.cor
fa("state_x77_3", setNames(as.data.frame(state.x77), make.names(colnames(state.x77))), 3)

## ---- nlme (Pinheiro and Bates). With no more subjects than variables there is no LR
wide <- function(d, id, time, y, group = NULL) { W <- as.data.frame(tapply(d[[y]], list(d[[id]], time), c)); names(W) <- paste0("y", seq_along(W))
  if (!is.null(group)) W$group <- tapply(as.integer(d[[group]]), d[[id]], min); W }
mixed <- function(name, W, hyp, f, nm, extra, df, constants = NULL, full = NULL, ...) { r <- timed(f); m <- r$v; ll <- as.numeric(logLik(m)); reml <- m$method == "REML"; lme <- inherits(m, "lme")
  V <- if (lme) m$varFix else vcov(m)*(m$dims$N - (!reml)*m$dims$p)/m$dims$N   # gls inflates ML variances by N/(N - p)
  add(name, out(W, paste0(name, ".csv")), if ("group" %in% names(W)) "group", setdiff(names(W), "group"), hyp, constants, list(loglik = ll, lr = if (!is.null(full)) 2*(as.numeric(full) - ll), df = df,
    coef = c(nl(setNames(if (lme) fixef(m) else coef(m), nm)), extra(m), v = m$sigma^2), se = nl(setNames(sqrt(diag(V)), nm))), paste("nlme 3.1-162,", m$method), r$t, ...)
  if (reml) cases[[name]]$likelihood <<- "reml" }
vc <- function(m, level, j = 1) as.matrix(m$modelStruct$reStruct[[level]])[j, j]*m$sigma^2; rho <- function(m) list(rho = unname(coef(m$modelStruct$corStruct, unconstrained = FALSE)))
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
B <- as.data.frame(BodyWeight)
mixed("bodyweight", wide(B, "Rat", B$Time, "weight", "Diet"), "Z := cbind(1, day); mu_i = Z %*% [a_i, b_i]; G ~ psd(size = 2); Sigma_i = Z %*% G %*% t(Z) + v*I",
  function() lme(weight ~ 0 + Diet + Diet:Time, B, ~Time | Rat), c(paste0("a", 1:3), paste0("b", 1:3)), function(m) NULL, 3*66 - 4, list(day = sort(unique(B$Time))))
X <- as.data.frame(Oxide); X$k <- 3*(as.integer(X$Wafer) - 1) + as.integer(X$Site)
mixed("oxide", wide(X, "Lot", X$k, "Thickness"), "mu = m; Sigma = lot + wafer*(diag(3) %x% matrix(1, 3, 3)) + v*I; lot >= 0; wafer >= 0",
  function() lme(Thickness ~ 1, X, ~1 | Lot/Wafer), "m", function(m) list(lot = vc(m, "Lot"), wafer = vc(m, "Wafer")), 42)
O <- as.data.frame(Orthodont); O$k <- (O$age - 6)/2; W <- wide(O, "Subject", O$k, "distance", "Sex")   # 1 = Male
mixed("orthodont_varident", W, "Z := cbind(1, [-3,-1,1,3]); mu_i = Z %*% [a_i, b_i]; G ~ psd(size = 2); Sigma_i = Z %*% G %*% t(Z) + v_i*I; v := v1; ratio := sqrt(v2/v1)",
  function() lme(distance ~ 0 + Sex + Sex:I(age - 11), O, ~I(age - 11) | Subject, weights = varIdent(form = ~1 | Sex), method = "ML"), c("a1", "a2", "b1", "b2"),
  function(m) list(ratio = unname(coef(m$modelStruct$varStruct, unconstrained = FALSE))), 19, full = sat(W[1:4], W$group))
M <- as.data.frame(Milk)   # with dropout
mixed("milk_ar1", wide(M, "Cow", M$Time, "protein", "Diet"), "mu_i = a_i + b*(1:19); R ~ ar1(rho); Sigma_i = R; v := R[1, 1]",
  function() gls(protein ~ 0 + Diet + Time, M, corAR1(form = ~Time | Cow)), c(paste0("a", 1:3), "b"), rho, 3*190 - 2)
P <- as.data.frame(Pixel); day <- sort(unique(P$day)); P$k <- match(P$day, day) + length(day)*(as.integer(P$Side) - 1); q <- length(day)
W <- wide(P, "Dog", P$k, "pixel"); seen <- crossprod(!is.na(W))
mixed("pixel", W, sprintf("Z := cbind(1, day); mu = a + b*day + c*day^2; G ~ psd(size = 2); Sigma = Z %%*%% G %%*%% t(Z) + side*(diag(2) %%x%% matrix(1, %d, %d)) + v*I; side >= 0", q, q),
  function() lme(pixel ~ day + I(day^2), P, list(Dog = ~day, Side = ~1)), c("a", "b", "c"), function(m) list(side = vc(m, "Side")), sum(seen[upper.tri(seen, TRUE)] > 0) - 5, list(day = rep(day, 2)))

## ---- ggm help pages
gg <- function(name, X, hyp, f, co) { n <- nrow(X); S <- cov(X)*(n - 1)/n; r <- timed(function() f(S, n)); m <- r$v
  add(name, out(X, paste0(name, ".csv")), NULL, names(X), hyp, NULL, list(loglik = sat(X) - m$dev/2, lr = m$dev, df = m$df, coef = co(m), se = NULL), "ggm 2.5 (no SEs)", r$t) }
data(stress)
gg("stress_covgraph", rows(stress, 72), 'Sigma["Y", "U"] = 0; Sigma["X", "V"] = 0; yx := Sigma["Y", "X"]; uv := Sigma["U", "V"]',
  function(S, n) fitCovGraph(UG(~Y*X + X*U + U*V + V*Y), S, n, tol = 1e-10), function(m) list(yx = m$Shat["Y", "X"], uv = m$Shat["U", "V"]))
v <- c("y", "x", "z", "u"); S <- matrix(c(2.93, -1.7, .76, -.06, -1.7, 1.64, -.78, .1, .76, -.78, 1.66, -.78, -.06, .1, -.78, .81), 4, dimnames = list(v, v))
gg("dag", rows(S, 200), "B := [[0,yx,0,yu],[0,0,xz,0],[0,0,0,zu],[0,0,0,0]]; D ~ diagonal; Sigma = inv(I - B) %*% D %*% t(inv(I - B))",
  function(S, n) fitDag(DAG(y ~ x + u, x ~ z, z ~ u), S, n), function(m) list(yx = -m$Ahat["y", "x"], yu = -m$Ahat["y", "u"], xz = -m$Ahat["x", "z"], zu = -m$Ahat["z", "u"]))
data(anger)
gg("anger_four_cycle", rows(anger, 684), 'inv(Sigma)["X", "U"] = 0; inv(Sigma)["Y", "Z"] = 0; xu := Sigma["X", "U"]; yz := Sigma["Y", "Z"]',
  function(S, n) fitConGraph(UG(~Y*X + X*Z + Z*U + U*Y), S, n, tol = 1e-10), function(m) list(xu = m$Shat["X", "U"], yz = m$Shat["Y", "Z"]))
v <- c("y", "x", "z", "u"); S <- matrix(c(2.93, -1.7, .76, -.06, -1.7, 1.64, -.78, .1, .76, -.78, 1.66, -.78, -.06, .1, -.78, .81), 4, dimnames = list(v, v))
gg("ancestral", rows(S, 100), "B := [[0,0,0,0],[xy,0,0,0],[0,0,0,zu],[0,0,0,0]]; Om := [[o1,0,0,0],[0,o2,xz,0],[0,xz,o3,0],[0,0,0,o4]]; Sigma = inv(I - B) %*% Om %*% t(inv(I - B))",
  function(S, n) fitAncestralGraph(makeMG(dg = DAG(x ~ y, z ~ u), bg = UG(~x*z)), S, n, tol = 1e-10), function(m) list(xy = -m$Bhat["x", "y"], zu = -m$Bhat["z", "u"], xz = m$Ohat["x", "z"]))
V <- getCov('1 .36 1 .21 .265 1 .1 .284 .176 1 .156 .192 .136 .304 1 .158 .324 .226 .305 .344 1', names = c("y1", "y2", "y3", "x1", "x2", "x3"))   # Joreskog and Goldberger
gg("dag_latent", rows(V, 530), "l := [l1, l2, l3]; g := [g1, g2, g3]; Sx := Sigma[4:6, 4:6]; Psi ~ diagonal(size = 3); Sigma[1:3, 4:6] = l %*% t(g) %*% Sx; Sigma[1:3, 1:3] = (1 + sum(g*(Sx %*% g)))*l %*% t(l) + Psi; s12 := Sigma[1, 2]; s14 := Sigma[1, 4]",
  function(S, n) fitDagLatent(DAG(y1 ~ z, y2 ~ z, y3 ~ z, z ~ x1 + x2 + x3, x1 ~ x2 + x3, x2 ~ x3), S, n, latent = "z", norm = 2, seed = 145), function(m) list(s12 = m$Shat["y1", "y2"], s14 = m$Shat["y1", "x1"]))

## ---- stats and car help pages
X <- LifeCycleSavings; r <- timed(function() cancor(X[2:3], X[-(2:3)])); lr <- -50*sum(log(1 - r$v$cor^2))
add("cancor_savings", out(X, "savings.csv"), NULL, names(X), 'Sigma[["pop15", "pop75"], ["sr", "dpi", "ddpi"]] = 0', NULL, list(loglik = sat(X) - lr/2, lr = lr, df = 6, coef = NULL, se = NULL), "cancor", r$t)
X <- InsectSprays; r <- timed(function() bartlett.test(count ~ spray, X)); ll <- as.numeric(logLik(lm(count ~ spray, X)))
add("bartlett_sprays", out(X, "sprays.csv"), "spray", "count", "Sigma_i = Sigma", NULL, list(loglik = ll, lr = 2*(sat(X["count"], X$spray) - ll), df = 5, coef = NULL, se = NULL, bartlett_p = r$v$p.value), "bartlett.test", r$t)
X <- WeightLoss; v <- paste0("wl", 1:3); id <- data.frame(month = factor(1:3))   # the group by time interaction
r <- timed(function() { m <- lm(cbind(wl1, wl2, wl3) ~ group, X); list(m, Anova(m, idata = id, idesign = ~month, test.statistic = "Wilks")) }); a <- r$v[[2]]
wl <- det(a$SSPE[["group:month"]])/det(a$SSPE[["group:month"]] + a$SSP[["group:month"]]); ll <- -17*(3*log(2*pi) + log(det(crossprod(resid(r$v[[1]]))/34)) + 3) + 17*log(wl)
add("weightloss_parallel", out(X, "weightloss.csv"), "group", v, "Sigma_i = Sigma; mu_i = mu1 + d_i", NULL, list(loglik = ll, lr = 2*(sat(X[v], X$group) - ll), df = 16, coef = NULL, se = NULL), "car::Anova", r$t)
X <- data.frame(drug1 = sleep$extra[1:10], drug2 = sleep$extra[11:20]); r <- timed(function() t.test(X$drug1, X$drug2, paired = TRUE)); lr <- 10*log(1 + unname(r$v$statistic)^2/9)
add("sleep_paired_t", out(X, "sleep.csv"), NULL, names(X), "mu = m", NULL, list(loglik = sat(X) - lr/2, lr = lr, df = 1, coef = NULL, se = NULL, exact_p = r$v$p.value), "t.test", r$t)
X <- ToothGrowth; r <- timed(function() var.test(len ~ supp, X)); ll <- as.numeric(logLik(lm(len ~ supp, X)))
add("toothgrowth_var_test", out(X, "tooth.csv"), "supp", "len", "Sigma_i = Sigma", NULL, list(loglik = ll, lr = 2*(sat(X["len"], X$supp) - ll), df = 1, coef = NULL, se = NULL, exact_p = r$v$p.value), "var.test", r$t)
X <- Baumann; v <- paste0("post.test.", 1:3); r <- timed(function() { m <- lm(as.matrix(X[v]) ~ group, X); list(m, linearHypothesis(m, "groupDRTA = groupStrat")) }); h <- r$v[[2]]
ll <- -33*(3*log(2*pi) + log(det((h$SSPE + h$SSPH)/66)) + 3)
add("baumann_contrast", out(X, "baumann.csv"), "group", v, "Sigma_i = Sigma; mu$DRTA = mu$Strat", NULL, list(loglik = ll, lr = 2*(sat(X[v], X$group) - ll), df = 15, coef = NULL, se = NULL), "car::linearHypothesis", r$t)
finish()
