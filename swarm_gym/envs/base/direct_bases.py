"""Lets libraries that look only at a class's direct bases, as skrl's `wrap_env` does, see Gymnasium there."""


def name_among_bases(cls: type, ancestor: type) -> None:
    """Make an ancestor a direct base too. The order of inheritance stays as it is."""
    if ancestor in cls.__bases__:
        return
    bases = [*cls.__bases__, ancestor]
    cls.__bases__ = tuple(sorted(bases, key=cls.__mro__.index))
