# Recording stand-ins for the Vivado commands that a bundle uses: tclsh vivado.tcl SCRIPT
# A command, option, property or pin that is not listed here is an error. The lists are from UG835, PG021
# and scripts that Vivado wrote. Each call is printed as CALL and its words, between tabs.
# The environment gives the core (TOP, PINS, INTERFACES) and the outcome (SETUP, HOLD, PROGRESS, HANDOFF).

proc setting {name default} {
    expr {[info exists ::env($name)] ? $::env($name) : $default}
}

proc require {condition message} {
    if {![uplevel 1 [list expr $condition]]} { error "stand-in: $message" }
}

# `options` maps each option to whether it takes a value. The body sees them in `o`, and the rest in `rest`.
proc command {name options count {body {}}} {
    proc $name args [format {
        set name {%s}; set options {%s}; set rest {}; array set o {}
        puts [join [list CALL $name {*}$args] \t]
        while {[llength $args]} {
            set args [lassign $args word]
            if {![string match {-[a-z]*} $word]} { lappend rest $word; continue }
            require {[dict exists $options $word]} "$name has no option $word"
            set o($word) 1
            if {[dict get $options $word]} { set args [lassign $args o($word)] }
        }
        require {[llength $rest] in {%s}} "$name got [llength $rest] arguments"
        %s
    } $name $options $count $body]
}

proc touch {path {text {}}} {
    file mkdir [file dirname $path]
    set file [open $path w]
    puts -nonewline $file $text
    close $file
}

proc existing {paths} {
    foreach path $paths { require {[file isfile $path]} "there is no file $path" }
}

proc after_step {name} { require {[info exists ::done($name)]} "$name must come first" }

set catalogue {
    processing_system7:5.5 {
        pins {FCLK_CLK0 FCLK_RESET0_N M_AXI_GP0_ACLK} interfaces M_AXI_GP0
        settings {PCW_USE_M_AXI_GP0 PCW_USE_S_AXI_HP0 PCW_S_AXI_HP0_DATA_WIDTH PCW_FPGA0_PERIPHERAL_FREQMHZ}
    }
    axi_dma:7.1 {
        pins {s_axi_lite_aclk m_axi_mm2s_aclk m_axi_s2mm_aclk axi_resetn}
        interfaces {S_AXI_LITE M_AXI_MM2S M_AXI_S2MM M_AXIS_MM2S S_AXIS_S2MM}
        settings {
            c_include_sg c_sg_include_stscntrl_strm c_sg_length_width c_m_axi_mm2s_data_width
            c_m_axis_mm2s_tdata_width c_m_axi_s2mm_data_width c_s_axis_s2mm_tdata_width
        }
    }
    axi_interconnect:2.1 {pins {ACLK ARESETN} interfaces {} settings {NUM_SI NUM_MI}}
    proc_sys_reset:5.0 {pins {slowest_sync_clk ext_reset_in peripheral_aresetn} interfaces {} settings {}}
}
set drivers {FCLK_CLK0 FCLK_RESET0_N peripheral_aresetn}
set properties {fileset top core {display_name description} port:aclk HD.CLK_SRC}
set cells {}
set connected {}

proc configure {cell key value} {
    require {[regsub {^CONFIG\.} $key {} key] && $key in [dict get $::cells $cell settings]} "$cell has no $key"
    puts [join [list SET $cell $key $value] \t]
    dict with ::cells $cell {
        if {$key eq "PCW_USE_S_AXI_HP0" && $value} {
            lappend pins S_AXI_HP0_ACLK
            lappend interfaces S_AXI_HP0
        }
        for {set i 0} {[regexp {^NUM_([SM])I$} $key -> side] && $i < $value} {incr i} {
            lappend pins ${side}0${i}_ACLK ${side}0${i}_ARESETN
            lappend interfaces ${side}0${i}_AXI
        }
    }
}

proc pin {kind path} {
    lassign [split $path /] cell name
    require {[dict exists $::cells $cell] && $name in [dict get $::cells $cell $kind]} "there is no pin $path"
    return $kind:$path
}

proc connect {kind from to source} {
    require {[string match $kind:* $from] && [string match $kind:* $to]} "$from and $to are not both $kind"
    require {$source && $to ni $::connected} "$from cannot drive $to"
    lappend ::connected $from $to
}

command create_project {-part 1 -in_memory 0 -force 0} {0 2} {
    require {[info exists o(-part)]} "a project needs a part"
    lassign $rest ::project ::directory
    set ::done(project) 1
}
command close_project {} 0 { after_step project; array unset ::done }
command add_files {-norecurse 0} 1 { after_step project; existing [lindex $rest 0] }
command read_verilog {} 1 { existing [lindex $rest 0] }
command read_xdc {-mode 1} 1 { existing [lindex $rest 0]; source [lindex $rest 0 0] }
command create_clock {-name 1 -period 1} 1 { set ::done(clock=$o(-name)) 1 }
command get_clocks {} 1 { after_step clock=$rest; return clock:$rest }
command get_ports {-filter 1} {0 1} {
    if {[info exists o(-filter)]} { return ports:$o(-filter) }
    require {$rest in $::env(PINS)} "there is no port $rest"
    return port:$rest
}
command all_outputs {} 0 { return outputs }
command set_max_delay {-datapath_only 0 -from 1 -to 1} 1 { require {[info exists o(-from)]} "-from is needed" }
command update_compile_order {-fileset 1} 0 { after_step project }
command current_fileset {} 0 { return fileset }
command synth_design {-mode 1 -top 1 -part 1} 0 {
    require {$o(-top) eq [setting TOP oselm_axis]} "there is no module $o(-top)"
    set ::done(synthesis) 1
}
command opt_design {} 0 { after_step synthesis }
command place_design {} 0 { after_step synthesis; set ::done(placing) 1 }
command phys_opt_design {} 0 { after_step placing }
command route_design {} 0 { after_step placing; set ::done(routing) 1 }
command report_utilization {-file 1} 0 { after_step synthesis; close [open $o(-file) w] }
command report_timing_summary {-file 1} 0 { after_step routing; close [open $o(-file) w] }
command get_timing_paths {-setup 0 -hold 0 -max_paths 1} 0 {
    after_step routing
    set kind [expr {[info exists o(-hold)] ? "HOLD" : "SETUP"}]
    expr {[setting $kind 1] eq "none" ? "" : $kind}
}
command get_property {} 2 {
    switch -glob -- $rest {
        {SLACK SETUP} - {SLACK HOLD} { setting [lindex $rest 1] 0.25 }
        {PROGRESS run} { setting PROGRESS 100% }
        default { error "stand-in: there is no property $rest" }
    }
}
command set_property {-dict 1} {1 3} {
    set object [lindex $rest end]
    dict for {key value} [expr {[info exists o(-dict)] ? $o(-dict) : [lrange $rest 0 1]}] {
        if {[regexp {^cell:(.*)} $object -> cell]} {
            configure $cell $key $value
        } else {
            require {$key in [dict get $::properties $object]} "$object has no property $key"
            set ::done($key=$value) 1
        }
    }
}

namespace eval ipx {}
command ipx::package_project {-root_dir 1 -vendor 1 -library 1 -taxonomy 1 -import_files 0} 0 {
    after_step top=[setting TOP oselm_axis]
    set ::ip $o(-root_dir)
    set ::done(packaging) 1
}
command ipx::current_core {} 0 { after_step packaging; return core }
command ipx::get_bus_interfaces {-of_objects 1} 1 { lsearch -all -inline "$::env(INTERFACES) $::env(PINS)" $rest }
foreach name {create_xgui_files update_checksums check_integrity} { command ipx::$name {} 1 }
command ipx::save_core {} 1 { touch $::ip/component.xml }

command create_bd_design {} 1 { after_step project; set ::design $rest }
command create_bd_cell {-type 1 -vlnv 1 -reference 1} 1 {
    if {$o(-type) eq "module"} {
        require {$o(-reference) eq [setting TOP oselm_axis]} "there is no module $o(-reference)"
        dict set ::cells $rest [list pins $::env(PINS) interfaces $::env(INTERFACES) settings {}]
    } else {
        require {[regsub {^xilinx\.com:ip:} $o(-vlnv) {} type]} "there is no IP $o(-vlnv)"
        dict set ::cells $rest [dict get $::catalogue $type]
    }
    return cell:$rest
}
command get_bd_cells {} 1 { dict get $::cells $rest; return cell:$rest }
command apply_bd_automation {-rule 1 -config 1} 1 {
    require {$o(-rule) eq "xilinx.com:bd_rule:processing_system7"} "there is no rule $o(-rule)"
    foreach key [dict keys $o(-config)] { require {$key in {make_external Master Slave}} "no key $key" }
}
command get_bd_pins {} 1 { pin pins $rest }
command get_bd_intf_pins {} 1 { pin interfaces $rest }
command connect_bd_net {} 2 { connect pins {*}$rest [expr {[file tail [lindex $rest 0]] in $::drivers}] }
command connect_bd_intf_net {} 2 { connect interfaces {*}$rest [regexp -nocase {/m\S* \S*/s} $rest] }
command assign_bd_address {} 0 { set ::done(addressing) 1 }
command validate_bd_design {} 0 {
    after_step addressing
    dict for {cell parts} $::cells {
        foreach kind {pins interfaces} {
            foreach name [dict get $parts $kind] {
                require {"$kind:$cell/$name" in $::connected} "$cell/$name is not connected"
            }
        }
    }
    set ::done(validation) 1
}
command save_bd_design {} 0
command get_files {} 1 { require {$rest eq "$::design.bd"} "there is no file $rest"; return $rest }
command generate_target {} 2 {
    after_step validation
    touch $::directory/$::project.[setting HANDOFF gen]/sources_1/bd/$::design/hw_handoff/$::design.hwh hwh
}
command make_wrapper {-top 0 -import 0 -files 1} 0 { after_step validation; set ::done(wrapping) 1 }
command get_runs {} 1 { require {$rest eq "impl_1"} "there is no run $rest"; return run }
command launch_runs {-to_step 1 -jobs 1} 1 {
    after_step wrapping
    after_step top=${::design}_wrapper
    require {$o(-to_step) eq "write_bitstream"} "there is no step $o(-to_step)"
    set ::done(launching) 1
}
command wait_on_run {} 1 {
    after_step launching
    touch $::directory/$::project.runs/$rest/${::design}_wrapper.bit bit
    set ::done(waiting) 1
}
command open_run {} 1 { after_step waiting; array set ::done {synthesis 1 routing 1} }

source [lindex $argv 0]
