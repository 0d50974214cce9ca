<?xml version="1.0" encoding="UTF-8"?>
<!--
  Signs on, places a private call with automatic commencement and an implicit floor request, checks the answer,
  hangs up and logs off.
  With "mcptt up" and "mcptt client listen ben" running (add -t t1 for TCP):

    sipp 127.0.0.1:5060 -i 127.0.0.1 -m 1 -sf private.xml -key user ann -key token "$(mcptt token ann)" -key callee ben
-->
<scenario name="MCPTT private call">
  <send retrans="500"><![CDATA[
    REGISTER sip:mc.example SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
    Max-Forwards: 70
    From: <sip:[user]@mc.example>;tag=[pid]
    To: <sip:[user]@mc.example>
    Call-ID: register///[call_id]
    CSeq: 1 REGISTER
    Contact: <sip:[user]@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt
    Expires: 600
    Content-Type: application/vnd.3gpp.mcptt-info+xml
    Content-Length: [len]

    <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params><mcptt-access-token type="Normal"><mcpttString>[token]</mcpttString></mcptt-access-token><mcptt-client-id type="Normal"><mcpttString>urn:sipp:[user]</mcpttString></mcptt-client-id></mcptt-Params></mcpttinfo>
  ]]></send>
  <recv response="200"/>

  <send retrans="500"><![CDATA[
    INVITE sip:participating@mc.example SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
    Max-Forwards: 70
    From: <sip:[user]@mc.example>;tag=[pid]
    To: <sip:participating@mc.example>
    Call-ID: [call_id]
    CSeq: 1 INVITE
    Contact: <sip:[user]@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt
    Accept-Contact: *;+g.3gpp.mcptt;require;explicit
    Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit
    P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
    Supported: timer
    Answer-Mode: Auto
    Content-Type: multipart/mixed;boundary=part
    Content-Length: [len]

    --part
    Content-Type: application/sdp

    v=0
    o=- 1 1 IN IP4 [local_ip]
    s=-
    c=IN IP4 [media_ip]
    t=0 0
    m=audio [media_port] RTP/AVP 99
    i=speech
    a=rtpmap:99 AMR-WB/16000
    m=application 6002 udp MCPTT
    a=fmtp:MCPTT mc_priority=5;mc_granted;mc_implicit_request

    --part
    Content-Type: application/vnd.3gpp.mcptt-info+xml

    <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params><session-type>private</session-type><mcptt-client-id type="Normal"><mcpttString>urn:sipp:[user]</mcpttString></mcptt-client-id></mcptt-Params></mcpttinfo>
    --part
    Content-Type: application/resource-lists+xml
    Content-Disposition: recipient-list

    <resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list><entry uri="sip:[callee]@mc.example"/></list></resource-lists>
    --part--
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="180" optional="true"/>
  <recv response="183" optional="true"/>
  <recv response="200" rrs="true">
    <action>
      <ereg regexp="Contact: [^[:cntrl:]]*;isfocus" search_in="msg" check_it="true" assign_to="seen"/>
      <ereg regexp="Session-Expires: [0-9]+;refresher=uac" search_in="msg" check_it="true" assign_to="seen"/>
      <ereg regexp="m=audio [1-9][0-9]* RTP/AVP 99" search_in="msg" check_it="true" assign_to="seen"/>
      <ereg regexp="a=rtpmap:99 AMR-WB/16000" search_in="msg" check_it="true" assign_to="seen"/>
      <ereg regexp="m=application [1-9][0-9]* udp MCPTT" search_in="msg" check_it="true" assign_to="seen"/>
      <ereg regexp="a=fmtp:MCPTT mc_priority=[0-5];mc_granted;mc_implicit_request" search_in="msg" check_it="true" assign_to="seen"/>
      <ereg regexp="mcptt-called-party-id type=.Normal...mcpttURI.sip:[a-z]+@mc.example" search_in="msg" check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <send><![CDATA[
    ACK [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
    Max-Forwards: 70
    From: <sip:[user]@mc.example>;tag=[pid]
    To: <sip:participating@mc.example>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 1 ACK
    Content-Length: 0

  ]]></send>

  <pause milliseconds="500"/>

  <send retrans="500"><![CDATA[
    BYE [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
    Max-Forwards: 70
    From: <sip:[user]@mc.example>;tag=[pid]
    To: <sip:participating@mc.example>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 2 BYE
    Content-Length: 0

  ]]></send>
  <recv response="200"/>

  <send retrans="500"><![CDATA[
    REGISTER sip:mc.example SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
    Max-Forwards: 70
    From: <sip:[user]@mc.example>;tag=[pid]
    To: <sip:[user]@mc.example>
    Call-ID: register///[call_id]
    CSeq: 2 REGISTER
    Contact: <sip:[user]@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt
    Expires: 0
    Content-Length: 0

  ]]></send>
  <recv response="200"/>
</scenario>
