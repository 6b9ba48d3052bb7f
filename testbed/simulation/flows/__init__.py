"""The flow model: transfers that take time and share links. docs/flows.md describes it."""
