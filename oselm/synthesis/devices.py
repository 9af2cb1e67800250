"""The FPGAs that a core is set against."""

from oselm.rtl.resources import Resources

#: That of the PYNQ-Z1.
XC7Z020 = Resources(bram18=280, dsp=220, lut=53_200, ff=106_400)
#: What a core may take if it leaves a fifth of all that a DMA needs.
BESIDE_DMA = Resources(*(amount * 4 // 5 for amount in XC7Z020))._replace(dsp=XC7Z020.dsp)
