"""The study file, validated once, and the microstructure that it names."""

from parrve.study.model import Phase, Study, Sweep, load_study

__all__ = ["Phase", "Study", "Sweep", "load_study"]
