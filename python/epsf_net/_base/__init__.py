"""What every layer may use: types, checks of arguments, atomic files and photutils' versions."""
