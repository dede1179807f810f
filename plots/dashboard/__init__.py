"""The live view. Only `page` imports Solara, which is an extra."""
