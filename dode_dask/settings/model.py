"""Settings for paths, patterns and route choice."""

from dataclasses import dataclass

from .rules import setting


@dataclass(frozen=True, kw_only=True)
class ModelSettings:
    """What both methods share."""

    method: str = setting("learned", "The estimator", choices=("learned", "paper"))
    seed: int = setting(0, "Seed of every random choice", least=0, most=2**31 - 1)
    theta: float = setting(0.01, "Logit sensitivity to travel time, per second", least=0)
    paths_per_pair: int | None = setting(
        None, "Most paths of one pair; by default 16, and fewer on large networks", least=1, most=64
    )
    max_detour: float = setting(
        3.0, "Longest free-flow time of a path, as a multiple of the quickest", least=1
    )
    embedding: str = setting(
        "tsne", "How days are mapped before clustering", choices=("tsne", "pca", "kernel_pca")
    )
    count_clusters: int = setting(8, "Most clusters of days by their counts", least=1, most=64)
    count_perplexity: float = setting(60.0, "t-SNE perplexity for counts", least=1)
    count_exaggeration: float = setting(12.0, "t-SNE early exaggeration for counts", least=1)
    count_learning_rate: float = setting(200.0, "t-SNE learning rate for counts", above=0)
    speed_clusters: int = setting(8, "Most clusters of days by their speeds", least=1, most=64)
    speed_perplexity: float = setting(20.0, "t-SNE perplexity for speeds", least=1)
    speed_exaggeration: float = setting(2.0, "t-SNE early exaggeration for speeds", least=1)
    speed_learning_rate: float = setting(80.0, "t-SNE learning rate for speeds", above=0)
