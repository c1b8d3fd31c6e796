"""Resting ECGs in XML: GE MUSE, Philips Sierra and HL7 aECG."""
