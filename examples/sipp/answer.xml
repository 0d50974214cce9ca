<?xml version="1.0" encoding="UTF-8"?>
<!--
  Answers a call for callee.xml, in the form of speech that "mcptt client talk" offers, and waits for BYE.
-->
<scenario name="MCPTT answer">
  <Global variables="invite,ended"/>

  <recv request="INVITE">
    <action><ereg regexp=".*" search_in="msg" assign_to="invite"/></action>
  </recv>
  <send retrans="500"><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=[pid]
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:[user]@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=- 1 1 IN IP4 [local_ip]
    s=-
    c=IN IP4 [media_ip]
    t=0 0
    m=audio [media_port] RTP/AVP 97
    i=speech
    a=rtpmap:97 AMR-WB/16000
    a=fmtp:97 octet-align=1
    m=application 6002 udp MCPTT
  ]]></send>
  <recv request="ACK"/>

  <recv request="BYE">
    <action><ereg regexp="^BYE" search_in="msg" assign_to="ended"/></action>
  </recv>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0

  ]]></send>
  <Reference variables="invite,ended"/>
</scenario>
