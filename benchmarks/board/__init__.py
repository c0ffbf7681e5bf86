"""The parts of the scoreboard: its rows, their skies, the searches and the scores."""
