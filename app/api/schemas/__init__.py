"""The bodies and parameters of the API, which become its OpenAPI document."""
