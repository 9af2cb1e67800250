"""The PYNQ-Z1 as a `Target`."""

from oselm.targets.pynq_z1.block_ram import count_block_ram
from oselm.targets.pynq_z1.synthesis import synthesise
from oselm.targets.pynq_z1.vivado import VIVADO
from oselm.targets.ram import BlockForm, RamRules
from oselm.targets.target import Delays, Multiplier, Rates, Resources, Target

XC7Z020 = Resources(bram18=280, dsp=220, lut=53_200, ff=106_400)

PYNQ_Z1 = Target(
    name="pynq-z1",
    board="PYNQ-Z1",
    chip="XC7Z020",
    link="DMA",
    router="Vivado",
    budget=XC7Z020,
    # The DMA is left a fifth of all that it needs.
    room=Resources(*(amount * 4 // 5 for amount in XC7Z020))._replace(dsp=XC7Z020.dsp),
    needs_link=False,
    flip_flops_per_lut=2,
    lut_rates=Rates(),
    ff_rates=Rates(),
    multiplier=Multiplier(factors=(25, 18), least_bits=9),  # a DSP48E1
    ram=RamRules(
        most_in_luts=64,
        shallowest_bank=512,
        deepest_bank=4096,  # deeper forms leave their parity bits unused, and the tools differ on them
        forms=tuple(
            BlockForm(blocks, (blocks << 14) >> step, bits)
            for blocks in (1, 2)
            for step, bits in enumerate((1, 2, 4, 9, 18, 36, 72)[: 5 + blocks])
        ),
    ),
    # Only Vivado can time a Zynq. `oselm route` finds these on an ECP5 of speed grade 6, a slower part.
    delays=Delays(
        stage=7.0,
        long_stage=9.5,
        block_ram=5.8,
        choose=1.2,
        add=1.9,
        carry_per_bit=0.036,
        saturate=4.0,
        product=1.7,
        product_inside=0.7,
    ),
    synthesise=synthesise,
    count_block_ram=count_block_ram,
    route_caveat="this is evidence from an ECP5, a slower part than the Zynq; "
    "only Vivado can time the PYNQ-Z1",
    export=VIVADO,
)
