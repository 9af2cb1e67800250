// f_owed counts the requests that have ended, less the responses. It is at most 4: two trailers can wait
// for the sink, a request in the control, and one in the inlet. While it is not 0, a response must end within F_PATIENCE cycles
// in which the sink is ready.
wire f_asked = s_axis_tvalid && s_axis_tready && s_axis_tlast;
wire f_answered = m_axis_tvalid && m_axis_tready && m_axis_tlast;
reg [2:0] f_owed = 0;
reg [11:0] f_waited = 0;
always @(posedge aclk) begin
    f_owed <= aresetn ? f_owed + f_asked - f_answered : 0;
    f_waited <= !aresetn || f_owed == 0 || f_answered ? 0 : f_waited + m_axis_tready;
end
wire f_good = !(f_answered && f_owed == 0) && f_owed <= 4 && f_waited <= F_PATIENCE;
// The trailer of a good training request leaves, after a sample has moved the input buffer on.
wire f_cover = f_answered && packet_keep && packet_control_status == 0 && x_read_bank;
