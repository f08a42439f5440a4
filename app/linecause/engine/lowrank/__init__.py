"""The low-rank model with group penalties on rows and columns, its solvers and its tuning.

From Jeong and Fang, "Two-Dimensional Variable Selection and Its Applications in the Diagnostics of
Product Quality Defects".
"""
