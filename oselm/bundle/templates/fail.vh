    task fail(input [8 * 64 - 1:0] reason);
        begin
            $display("FAIL: %0s", reason);
`ifdef __ICARUS__
            $finish_and_return(1);
`elsif VERILATOR
            $stop;
`else
            $finish;
`endif
        end
    endtask
