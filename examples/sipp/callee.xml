<?xml version="1.0" encoding="UTF-8"?>
<!--
  Signs on, publishes automatic answer, waits until answer.xml has taken a call to its end, checks
  the INVITE and logs off. With "mcptt up" running (add -t t1 for TCP):

    sipp 127.0.0.1:5060 -i 127.0.0.1 -m 1 -sf callee.xml -oocsf answer.xml -key user ben -key token "$(mcptt token ben)"

  Then call it with "mcptt client talk ann north".
-->
<scenario name="MCPTT callee">
  <Global variables="invite,ended"/>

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
    PUBLISH sip:participating@mc.example SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
    Max-Forwards: 70
    From: <sip:[user]@mc.example>;tag=[pid]
    To: <sip:[user]@mc.example>
    Call-ID: [call_id]
    CSeq: 1 PUBLISH
    Event: poc-settings
    Expires: 4294967295
    P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
    Content-Type: multipart/mixed;boundary=part
    Content-Length: [len]

    --part
    Content-Type: application/vnd.3gpp.mcptt-info+xml

    <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params><mcptt-request-uri type="Normal"><mcpttURI>sip:[user]@mc.example</mcpttURI></mcptt-request-uri><mcptt-client-id type="Normal"><mcpttString>urn:sipp:[user]</mcpttString></mcptt-client-id></mcptt-Params></mcpttinfo>
    --part
    Content-Type: application/poc-settings+xml

    <poc-settings xmlns="urn:oma:params:xml:ns:poc:poc-settings"><entity id="urn:sipp:[user]"><am-settings><answer-mode>automatic</answer-mode></am-settings></entity></poc-settings>
    --part--
  ]]></send>
  <recv response="200"/>

  <label id="wait"/>
  <pause milliseconds="100" next="check" test="ended"/>
  <nop next="wait"/>

  <!-- The checks are here because SIPp's exit code ignores the calls of answer.xml. -->
  <label id="check"/>
  <nop>
    <action>
      <ereg regexp="Contact: [^[:cntrl:]]*;isfocus" search_in="var" variable="invite" check_it="true" assign_to="seen"/>
      <ereg regexp="Answer-Mode: Auto" search_in="var" variable="invite" check_it="true" assign_to="seen"/>
      <ereg regexp="Accept-Contact: [*];[+]g.3gpp.mcptt;require;explicit" search_in="var" variable="invite" check_it="true" assign_to="seen"/>
      <ereg regexp="a=rtpmap:97 AMR-WB/16000" search_in="var" variable="invite" check_it="true" assign_to="seen"/>
      <ereg regexp="m=application [1-9][0-9]* udp MCPTT" search_in="var" variable="invite" check_it="true" assign_to="seen"/>
      <ereg regexp="session-type.prearranged" search_in="var" variable="invite" check_it="true" assign_to="seen"/>
      <ereg regexp="mcptt-calling-user-id type=.Normal...mcpttURI.sip:[a-z]+@mc.example" search_in="var" variable="invite" check_it="true" assign_to="seen"/>
      <ereg regexp="mcptt-calling-group-id type=.Normal...mcpttURI.sip:[a-z-]+@mc.example" search_in="var" variable="invite" check_it="true" assign_to="seen"/>
    </action>
  </nop>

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
