"""One folder for each design, which joins its spec, data, estimators and report."""
