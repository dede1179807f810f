"""Who wins. Each allocation is one module, and answers its own counterfactuals."""
