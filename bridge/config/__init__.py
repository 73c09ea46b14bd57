"""The config file: its keys (schema), their meaning (load) and the result (model)."""
