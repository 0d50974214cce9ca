<?xml version="1.0" encoding="UTF-8"?>
<mcptt-user-profile xmlns="urn:3gpp:mcptt:user-profile:1.0"
                    xmlns:cp="urn:ietf:params:xml:ns:common-policy"
                    XUI-URI="sip:dispatch@mc.example" user-profile-index="0">
  <Status>true</Status>
  <Common index="0">
    <MCPTTUserID>
      <uri-entry>sip:dispatch@mc.example</uri-entry>
      <display-name>Control room</display-name>
    </MCPTTUserID>
    <MissionCriticalOrganization>Example Fire Brigade</MissionCriticalOrganization>
    <ParticipantType>Dispatcher</ParticipantType>
    <MCPTT-group-call>
      <MaxSimultaneousCallsN6>16</MaxSimultaneousCallsN6>
    </MCPTT-group-call>
  </Common>
  <OnNetwork index="0">
    <MCPTTGroupInfo>
      <entry><uri-entry>sip:north@mc.example</uri-entry><display-name>North station</display-name></entry>
      <entry><uri-entry>sip:south@mc.example</uri-entry><display-name>South station</display-name></entry>
      <entry><uri-entry>sip:command@mc.example</uri-entry><display-name>Incident command</display-name></entry>
      <entry><uri-entry>sip:all-stations@mc.example</uri-entry><display-name>All stations</display-name></entry>
      <entry><uri-entry>sip:fireground@mc.example</uri-entry><display-name>Fireground</display-name></entry>
    </MCPTTGroupInfo>
    <MaxAffiliationsN2>32</MaxAffiliationsN2>
    <!-- Signing on affiliates the user to these. -->
    <ImplicitAffiliations>
      <entry><uri-entry>sip:north@mc.example</uri-entry><display-name>North station</display-name></entry>
      <entry><uri-entry>sip:south@mc.example</uri-entry><display-name>South station</display-name></entry>
    </ImplicitAffiliations>
    <anyExt>
      <FunctionalAliasList>
        <entry><uri-entry>sip:incident-commander@mc.example</uri-entry><display-name>Incident commander</display-name></entry>
      </FunctionalAliasList>
      <!-- Dispatch may change the selected group of these. -->
      <RemoteGroupSelectionURIList>
        <entry><uri-entry>sip:ann@mc.example</uri-entry></entry>
        <entry><uri-entry>sip:ben@mc.example</uri-entry></entry>
        <entry><uri-entry>sip:cleo@mc.example</uri-entry></entry>
        <entry><uri-entry>sip:dev@mc.example</uri-entry></entry>
        <entry><uri-entry>sip:eva@mc.example</uri-entry></entry>
      </RemoteGroupSelectionURIList>
    </anyExt>
  </OnNetwork>
  <cp:ruleset>
    <cp:rule id="rights">
      <cp:actions>
        <allow-emergency-group-call>true</allow-emergency-group-call>
        <allow-imminent-peril-call>true</allow-imminent-peril-call>
        <allow-activate-emergency-alert>true</allow-activate-emergency-alert>
        <allow-cancel-emergency-alert>true</allow-cancel-emergency-alert>
        <allow-cancel-group-emergency>true</allow-cancel-group-emergency>
        <allow-cancel-imminent-peril>true</allow-cancel-imminent-peril>
        <allow-request-affiliated-groups>true</allow-request-affiliated-groups>
        <allow-request-to-affiliate-other-users>true</allow-request-to-affiliate-other-users>
        <allow-private-call>true</allow-private-call>
        <allow-private-call-participation>true</allow-private-call-participation>
        <allow-manual-commencement>true</allow-manual-commencement>
        <allow-automatic-commencement>true</allow-automatic-commencement>
        <allow-force-auto-answer>true</allow-force-auto-answer>
        <allow-emergency-private-call>true</allow-emergency-private-call>
        <allow-cancel-private-emergency-call>true</allow-cancel-private-emergency-call>
        <allow-regroup>true</allow-regroup>
        <anyExt>
          <allow-request-first-to-answer-call>true</allow-request-first-to-answer-call>
          <allow-request-private-call-call-back>true</allow-request-private-call-call-back>
          <allow-cancel-private-call-call-back>true</allow-cancel-private-call-call-back>
          <allow-request-remote-initiated-ambient-listening>true</allow-request-remote-initiated-ambient-listening>
          <allow-request-locally-initiated-ambient-listening>true</allow-request-locally-initiated-ambient-listening>
          <allow-request-remote-init-private-call>true</allow-request-remote-init-private-call>
          <allow-request-remote-init-group-call>true</allow-request-remote-init-group-call>
          <allow-location-info-when-talking>true</allow-location-info-when-talking>
          <allow-takeover-functional-alias-other-user>true</allow-takeover-functional-alias-other-user>
        </anyExt>
      </cp:actions>
    </cp:rule>
  </cp:ruleset>
</mcptt-user-profile>
