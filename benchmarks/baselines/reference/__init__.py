"""The paper's reference posterior: Gibbs flips of single pixels, on the fine solver."""
