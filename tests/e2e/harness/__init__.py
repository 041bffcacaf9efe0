"""Real servers, clients and mail for the end-to-end tests, the demo and the benchmark."""
