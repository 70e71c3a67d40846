# Measure one contender as worker.py does: worker.R PACKAGE CODE_FILE CSV_FILE RESULT_FILE
args <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(args[1], character.only = TRUE))
code <- parse(args[2])
data <- read.csv(args[3])

linux <- file.exists("/proc/self/clear_refs")
memory_mb <- function(field) {
  if (!linux) return(NaN)
  line <- grep(field, readLines("/proc/self/status"), value = TRUE)
  as.numeric(gsub("\\D", "", line)) * 1024 / 1e6
}

invisible(gc())
if (linux) cat("5", file = "/proc/self/clear_refs")
before <- memory_mb("VmRSS")
times <- c()
while (length(times) < 3 && sum(times) < 6) {
  times <- c(times, system.time(llf <- eval(code, new.env()))[["elapsed"]])
  if (length(times) == 1) extra <- memory_mb("VmHWM") - before
}
writeLines(sprintf(
  '{"seconds": %f, "extra_mb": %f, "data_mb": %f, "llf": %.8f, "version": "R %s %s"}',
  min(times), extra, as.numeric(object.size(data)) / 1e6, as.numeric(llf),
  args[1], as.character(packageVersion(args[1]))
), args[4])
