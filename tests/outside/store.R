# Write a table to answers/, under a comment that names the versions that made it.
store <- function(table, name, packages) {
  versions <- vapply(packages, function(p) packageDescription(p)$Version, "")
  file <- file(file.path("answers", paste0(name, ".csv")), "w")
  on.exit(close(file))
  writeLines(paste0("# R ", getRversion(), ", ", paste(packages, versions, collapse = ", ")), file)
  write.csv(table, file, row.names = FALSE, quote = FALSE)
}
