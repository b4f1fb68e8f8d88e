"""Processing of recorded arrays, which knows nothing of models or misfits: filters, spectra and dispersion."""
