# Times R's boot on one sample, and prints what benchmarks/measure.py prints for the others.
# Arguments: a file of doubles, the statistic, the method, B, and the most warm calls to make.
arguments <- commandArgs(trailingOnly = TRUE)
seconds <- function(expression) {
  start <- Sys.time()
  force(expression)
  as.numeric(Sys.time() - start, units = "secs")
}
megabytes <- function(field) {
  if (!file.exists("/proc/self/status")) return(NaN)
  as.numeric(gsub("\\D", "", grep(field, readLines("/proc/self/status"), value = TRUE))) * 1024 / 1e6
}

loading <- seconds(library(boot))
x <- readBin(arguments[1], "double", file.size(arguments[1]) / 8)
statistic <- match.fun(arguments[2])
call <- function() {
  set.seed(0)
  result <- boot(x, function(d, i) statistic(d[i]), R = as.integer(arguments[4]))
  if (arguments[3] == "percentile") return(boot.ci(result, type = "perc")$percent[4:5])
  # The default influence values come from a regression, which takes far longer than this jackknife.
  left_out <- vapply(seq_along(x), function(i) statistic(x[-i]), 0)
  boot.ci(result, type = "bca", L = mean(left_out) - left_out)$bca[4:5]
}

before <- megabytes("VmRSS")
first <- seconds(limits <- call())
warm <- min(replicate(min(as.integer(arguments[5]), max(1, 2 %/% first)), seconds(call())))
cat(sprintf(
  '{"load": %f, "first": %f, "warm": %f, "megabytes": %f, "answers": [[%.15g, %.15g]]}\n',
  loading, first, warm, megabytes("VmHWM") - before, limits[1], limits[2]
))
