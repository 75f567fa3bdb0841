"""The study file, validated once, and the microstructure that it names."""

from parrve.study.model import Phase, Study, StudyLike, Sweep, load_study

__all__ = ["Phase", "Study", "StudyLike", "Sweep", "load_study"]
