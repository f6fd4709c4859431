"""Work out when each row was observed, on one clock for data, covariates, events and expressions."""
