"""Our own files: models, results, data sets, and writes that happen whole or not at all."""
