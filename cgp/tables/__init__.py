"""Read CSV, TSV and xlsx files as people save them, and write them. Nothing here prints: notes are returned."""

from cgp.tables.reading import read_table
from cgp.tables.selection import PredictionInputs, TrainingData, prediction_inputs, training_data
from cgp.tables.table import Table
from cgp.tables.text import read_text
from cgp.tables.writing import write_csv

__all__ = [
    "PredictionInputs",
    "Table",
    "TrainingData",
    "prediction_inputs",
    "read_table",
    "read_text",
    "training_data",
    "write_csv",
]
