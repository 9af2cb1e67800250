// The core has one owner from the first word of a request to the last of its response.
// - A host's words reach the core once each, as they are but for a header's code, and the host gets the
//   response, and nothing else.
// - The sensor's own packets have the length that their header calls for, and no word of theirs, nor of
//   their responses, reaches the host.
// - The sensor takes no response of the host's for its own.
wire f_sent = to_core_tvalid && to_core_tready, f_got = from_core_tvalid && from_core_tready;
wire f_asked = asked_tvalid && asked_tready;
reg f_is_hosts = 0, f_was_hosts = 0;
reg [11:0] f_left = 0;
wire [3:0] f_code = to_core_tdata[3:0];
wire [11:0] f_length = f_code == 2 ? F_STATE : f_code == 4 ? F_TRAIN : f_code == 5 ? F_PREDICT : F_THRESHOLD;
always @(posedge aclk) begin
    if (f_sent && !f_open) f_is_hosts <= f_asked;
    if (f_sent) f_left <= f_open ? f_left - 1 : f_length;
    f_was_hosts <= f_open && f_is_hosts;
end
wire f_hosts = f_open ? f_is_hosts : f_asked;
wire f_request = !f_sent || (!f_whole && (f_hosts
    ? f_asked && {to_core_tlast, to_core_tkeep, to_core_tdata[63:4]} == {asked_tlast, asked_tkeep, asked_tdata[63:4]}
        && (!f_open || f_code == asked_tdata[3:0])
    : !f_asked && to_core_tkeep == 8'hff && to_core_tlast == (f_open && f_left == 1)));
wire f_response = !f_open || (f_is_hosts
    ? (f_sent || !f_asked) && told_tvalid == from_core_tvalid && f_got == (told_tvalid && told_tready)
        && {told_tlast, told_tdata} == {from_core_tlast, from_core_tdata}
    : !told_tvalid && !f_asked);
wire f_good = f_request && f_response && !(f_was_hosts && (answered || output_heard));
// A host is answered by the core after a window has been learned.
reg f_learned = 0;
always @(posedge aclk) f_learned <= f_learned || window_is_learned;
wire f_cover = f_learned && f_is_hosts && f_got && from_core_tlast;
