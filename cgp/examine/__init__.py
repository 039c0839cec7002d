"""The third stage: can the data and the constraints all be true?"""
