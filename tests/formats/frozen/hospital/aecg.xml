<!-- Made up. -->
<AnnotatedECG xmlns="urn:hl7-org:v3" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">
<id root="1.2.3" extension="MADE-UP"/>
<effectiveTime><center value="20210304050600"/></effectiveTime>
<component><series>
<code code="RHYTHM"/>
<effectiveTime><low value="20210304050607"/></effectiveTime>
<component><sequenceSet>
<component><sequence>
 <code code="TIME_ABSOLUTE"/>
 <value><head value="20210304050607"/><increment value="0.002" unit="s"/></value>
</sequence></component>
<component><sequence>
 <code code="MDC_ECG_LEAD_I"/>
 <value xsi:type="SLIST_PQ">
  <origin value="0" unit="uV"/>
  <scale value="2.5" unit="uV"/>
  <digits>7 8 9 8 7 10 9 10 7 9 9 9 10 9 10 9 8 7 9 8 7 7 8 10 8 6 8 9
   9 9 7 8 6 8 8 8 8 8 7 8</digits>
 </value>
</sequence></component>
<component><sequence>
 <code code="MDC_ECG_LEAD_II"/>
 <value xsi:type="SLIST_PQ">
  <origin value="0" unit="uV"/>
  <scale value="2.5" unit="uV"/>
  <digits>6 7 7 6 7 9 6 6 6 6 7 6 8 6 7 6 7 8 7 6 6 7 7 6 7 8 7 7 7 6
   6 7 6 6 8 8 6 5 5 7</digits>
 </value>
</sequence></component>
</sequenceSet></component>
<component><sequenceSet>
<component><sequence>
 <code code="TIME_ABSOLUTE"/>
 <value><head value="20210304050607.1"/><increment value="0.002" unit="s"/></value>
</sequence></component>
<component><sequence>
 <code code="MDC_ECG_LEAD_V1"/>
 <value xsi:type="SLIST_PQ">
  <origin value="0" unit="uV"/>
  <scale value="2.5" unit="uV"/>
  <digits>-11 -8 -8 -11 -10 -11 -11 -9 -10 -9 -9 -11 -9 -10 -9 -10 -10
   -11 -9 -11</digits>
 </value>
</sequence></component>
</sequenceSet></component>
<derivation><derivedSeries><code code="REPRESENTATIVE_BEAT"/>
<component><sequenceSet>
<component><sequence>
 <code code="TIME_RELATIVE"/>
 <value><head value="0" unit="s"/><increment value="0.002" unit="s"/></value>
</sequence></component>
<component><sequence>
 <code code="MDC_ECG_LEAD_I"/>
 <value xsi:type="SLIST_PQ">
  <origin value="0" unit="uV"/>
  <scale value="2.5" unit="uV"/>
  <digits>7 8 9 8 7 10 9 10 7 9 9 9 10 9 10 9 8 7 9 8 7 7 8 10 8 6 8 9
   9 9 7 8 6 8 8 8 8 8 7 8 9 8 9 7 9 8 9 8 9 7</digits>
 </value>
</sequence></component>
<component><sequence>
 <code code="MDC_ECG_LEAD_II"/>
 <value xsi:type="SLIST_PQ">
  <origin value="0" unit="uV"/>
  <scale value="2.5" unit="uV"/>
  <digits>6 7 7 6 7 9 6 6 6 6 7 6 8 6 7 6 7 8 7 6 6 7 7 6 7 8 7 7 7 6
   6 7 6 6 8 8 6 5 5 7 7 8 8 9 8 9 7 8 4 8</digits>
 </value>
</sequence></component>
</sequenceSet></component>
</derivedSeries></derivation>
</series></component>
</AnnotatedECG>
