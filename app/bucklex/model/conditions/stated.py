from bucklex.model.layout import Conditions

__all__ = ["Conditions"]
