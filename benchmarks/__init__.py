"""Speed, accuracy and calibration. Run each as `python -m benchmarks.<name>`."""
