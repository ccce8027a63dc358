"""What a run in time records as it goes: its history, their statistics, and a series of fields."""
