"""The methods that update a design: MMA and OC on densities, BESO, and level set."""
