"""Between a file and a fit: regions, coarsening and anomalies."""
