"""The odds become a status and the length of a pause, under rules that no weight can override.

1. Stillness never empties a bed. Only an exit does, or a person's reset (`occupancy`).
2. An exit must be seen. Movement that ends in neither an exit nor life is a pause, or unclear (`activity`).
3. Losing sight never ends a pause (`sight`).
4. Memory over hours is kept here, since a recurrent state can drift (`activity`, `places`).
5. An echo that is unlike all in training is unclear (`judge`).
"""
