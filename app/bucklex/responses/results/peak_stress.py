from bucklex.responses.results.metrics import with_peak_stress as with_peak_stress
