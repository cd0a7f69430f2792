"""The mathematics. Each C kernel sits beside the module that explains it."""
