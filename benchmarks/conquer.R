# Times conquer.reg for peers.py. Arguments: folder, n, p, tau, lambda, h, epsilon, repeats.
suppressMessages(library(conquer))
given <- commandArgs(trailingOnly = TRUE)
a <- as.numeric(given[-1])
X <- matrix(readBin(file.path(given[1], "X"), "double", a[1] * a[2]), a[1], a[2], byrow = TRUE)
y <- readBin(file.path(given[1], "y"), "double", a[1])

solve <- function() {
  conquer.reg(X, y, lambda = a[4], tau = a[3], kernel = "Gaussian", h = a[5],
              epsilon = a[6], iteMax = 5000)$coeff
}
coef <- solve()
seconds <- vapply(seq_len(a[7]), function(i) {
  start <- Sys.time()
  solve()
  as.numeric(Sys.time() - start, units = "secs")
}, 0)
writeBin(c(if (a[7]) median(seconds) else 0, coef), file.path(given[1], "answer"))
