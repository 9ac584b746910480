"""Type inference and conversion: cells as stored become numbers, truth values, dates or factors."""
